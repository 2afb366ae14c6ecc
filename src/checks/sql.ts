// What the PostgreSQL and MySQL checks share: one kept connection, a query, and its first value.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import type { Aimed, CheckOf } from '../config/schema/check.js';
import { Dialer } from '../wire/net/dialer.js';
import { connectFailure } from '../wire/net/failure.js';
import { withDeadline, within } from '../support/clock.js';
import { codeOf } from '../support/errors.js';
import type { Runtime } from '../support/runtime.js';
import { readUntil, withConnection } from './conversation.js';
import { fail, pass, type Probe } from './probe.js';

export type SqlConfig = Aimed<CheckOf<'postgres' | 'mysql'>>;

/** All that one check may read, its login included. */
const MAX_READ_BYTES = 1024 * 1024;
/** How long a server gets to take a polite goodbye. */
const GOODBYE_MS = 200;
/** How long a server gets to take a request to cancel. */
const CANCEL_MS = 1000;

export interface SqlSession {
  /** What the driver reads from: the socket, or TLS on top of it. */
  readonly stream: Duplex;
  /** Sent on a connection of its own, this ends the running query. */
  readonly cancelRequest?: Buffer;
  /** The first column of the first row, as text. */
  firstValue(query: string): Promise<string | undefined>;
  /** Says goodbye, so that the server counts no aborted connection. */
  end(): void;
}

export interface SqlDriver {
  logIn(socket: Socket, config: SqlConfig, tls: ConnectionOptions | undefined): Promise<SqlSession>;
  /** Whether the server itself refused the query, so that the connection is still good. */
  isRefusal(error: unknown): boolean;
}

export function sqlProbe(
  product: string,
  config: SqlConfig,
  /** Starts to load now, so that the first check does not pay for all of it. */
  driver: Promise<SqlDriver>,
  secured: Dialer,
  runtime: Pick<Runtime, 'clock' | 'log'>,
): Probe {
  // These protocols start in the clear, and the driver turns TLS on.
  const dialer = new Dialer({ timeoutMs: secured.timeoutMs }, runtime);
  let socket: Socket | undefined;
  let session: SqlSession | undefined;
  let bytesRead = 0;

  const drop = (): void => {
    session?.stream.destroy();
    socket?.destroy();
    socket = session = undefined;
  };
  // A query that outlived its check would hold one more of the server's connections each time.
  const abandon = (): void => {
    const request = session?.cancelRequest;
    drop();
    if (!request) return;
    withDeadline(runtime.clock, CANCEL_MS, (signal) =>
      withConnection(config.address, dialer, signal, (other) => {
        other.write(request);
        return readUntil(other, () => true);
      }),
    ).catch(() => undefined);
  };
  const count = (chunk: Buffer): void => {
    if ((bytesRead += chunk.length) > MAX_READ_BYTES) drop();
  };

  const logIn = async (
    signal: AbortSignal,
    waitingFor: (what: string) => void,
  ): Promise<SqlSession> => {
    waitingFor('a connection');
    const loaded = await driver;
    const opened = (socket = await dialer.dial(config.address, signal));
    waitingFor('the login');
    const loggingIn = loaded.logIn(opened, config, secured.tlsOptions(config.address));
    opened.on('data', count);
    const fresh = await loggingIn;
    signal.throwIfAborted();
    if (fresh.stream !== opened) fresh.stream.on('data', count);
    return fresh;
  };

  const query = async (
    signal: AbortSignal,
    waitingFor: (what: string) => void,
  ): Promise<string | undefined> => {
    const reused = session !== undefined;
    try {
      session ??= await logIn(signal, waitingFor);
      waitingFor('the query');
      const value = await session.firstValue(config.query);
      // The chunk that crosses the limit can also be the one that completes the answer.
      if (bytesRead > MAX_READ_BYTES) throw new RangeError('read too much');
      return value;
    } catch (error) {
      const refused = (await driver).isRefusal(error) && session !== undefined;
      if (refused) throw withoutData(error);
      if (signal.aborted) throw error;
      drop();
      if (bytesRead > MAX_READ_BYTES) throw new Error('its answer is over 1 MiB', { cause: error });
      // A kept connection may have been closed since the last check, which says nothing of now.
      if (reused) return query(signal, waitingFor);
      throw /^E[A-Z]+$|CERT|SIGNATURE|^ERR_(SSL|TLS)/.test(codeOf(error) ?? '')
        ? connectFailure(error)
        : error;
    }
  };

  return {
    subject: `${product} ${config.address.text}`,
    secrets: [config.password],
    closesPolitely: true,
    async ask(signal, waitingFor) {
      bytesRead = 0;
      signal.addEventListener('abort', abandon);
      const value = await query(signal, waitingFor);
      if (!config.expect) return pass('answered the query');
      if (value === undefined) return fail('answered the query with no value');
      return config.expect.test(value)
        ? pass('answered as expected')
        : fail('answered with a value that does not match');
    },
    async close() {
      const { stream } = session ?? {};
      if (stream && !stream.destroyed) {
        const closed = new Promise((resolve) => stream.once('close', resolve));
        session?.end();
        await within(runtime.clock, GOODBYE_MS, closed);
      }
      drop();
    },
  };
}

/** A server's words on bad data (SQLSTATE classes 22 and 23) quote that data. */
function withoutData(error: unknown): unknown {
  const { sqlState = codeOf(error) ?? '' } = error as { sqlState?: string };
  return /^2[23]/.test(sqlState)
    ? new Error(`the query met bad data (SQLSTATE ${sqlState})`)
    : error;
}
