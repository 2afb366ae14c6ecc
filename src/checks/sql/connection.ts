import type { Socket } from 'node:net';
import { withDeadline, within, type Clock } from '../../support/clock.js';
import { tcpAddress, type Address } from '../../wire/net/address.js';
import type { Dialer } from '../../wire/net/dialer.js';
import { withConnection } from '../conversation.js';
import type { SideChannel, SqlConfig, SqlDriver, SqlSession } from './driver.js';

/** All that a login or a query may read. */
const MAX_READ_BYTES = 1024 * 1024;
/** How long a server gets to close the connection gracefully. */
const CLOSE_MS = 200;
/** How long a server gets to end a query. */
const CANCEL_MS = 1000;

export interface SqlContext {
  readonly driver: SqlDriver;
  readonly config: SqlConfig;
  /** The dialer with the certificates. These protocols start in plain text, and the driver turns TLS on. */
  readonly secured: Dialer;
  readonly plain: Dialer;
  readonly clock: Clock;
  readonly waitingFor: (what: string) => void;
}

export type TlsMode = 'always' | 'if offered' | 'never';

export class ReadLimitError extends Error {
  constructor() {
    super('its answer is over 1 MiB');
  }
}

/** One connection to one database server. */
export class SqlConnection {
  /** Whether its login was, or is being, made over TLS. */
  isSecure = false;
  #socket: Socket | undefined;
  #session: SqlSession | undefined;
  #running: { readonly query: string; readonly ended: Promise<unknown> } | undefined;
  #bytesRead = 0;
  #closed: Promise<void> | undefined;

  constructor(
    private readonly address: Address,
    private readonly context: SqlContext,
  ) {}

  /** If it fails or the signal aborts, nothing is left open. */
  async logIn(use: TlsMode, signal: AbortSignal): Promise<void> {
    const { address } = this;
    const { driver, config, secured, plain, waitingFor } = this.context;
    const count = (chunk: Buffer): void => {
      if ((this.#bytesRead += chunk.length) > MAX_READ_BYTES) this.#drop();
    };
    const drop = (): void => this.#drop();

    waitingFor('a connection');
    const socket = (this.#socket = await plain.dial(address, signal));
    signal.addEventListener('abort', drop);
    try {
      signal.throwIfAborted();
      waitingFor('the login');
      const isTlsAgreed = use === 'if offered' && (await driver.offersTls(socket));
      this.isSecure = use === 'always' || isTlsAgreed;
      const tls = this.isSecure ? secured.tlsOptions(address) : undefined;
      const loggingIn = driver.logIn(socket, { config, address, tls, isTlsAgreed });
      socket.on('data', count).resume();
      const { stream } = (this.#session = await loggingIn);
      signal.throwIfAborted();
      if (stream !== socket) stream.on('data', count);
    } catch (error) {
      this.#drop();
      throw this.#bytesRead > MAX_READ_BYTES ? new ReadLimitError() : error;
    } finally {
      signal.removeEventListener('abort', drop);
    }
  }

  async firstValue(query: string): Promise<string | undefined> {
    if (!this.#session) throw new Error('the connection is closed');
    this.#bytesRead = 0;
    const answer = this.#session.firstValue(query);
    const ended = answer.catch(() => undefined);
    this.#running = { query, ended };
    await ended;
    this.#running = undefined;
    // The chunk that crosses the limit can also be the one that completes the answer.
    if (this.#bytesRead > MAX_READ_BYTES) throw new ReadLimitError();
    return answer;
  }

  /** Cancels any running query, closes gracefully, and frees the socket. Never rejects. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    await this.#cancel();
    const stream = this.#session?.stream;
    if (stream && !stream.destroyed && !this.#running) {
      const closed = new Promise((resolve) => stream.once('close', resolve));
      this.#session?.end();
      await within(this.context.clock, CLOSE_MS, closed);
    }
    this.#drop();
  }

  /**
   * A server does not notice that its client has gone while a query runs or waits for a lock. This
   * connection stays open meanwhile, since a pooler cancels only for a client that it still has.
   */
  async #cancel(): Promise<void> {
    const [running, session] = [this.#running, this.#session];
    if (!running || !session) return;
    await withDeadline(this.context.clock, CANCEL_MS, async (signal) => {
      const expired = new Promise((resolve) => signal.addEventListener('abort', resolve));
      const asked = session.cancel(running.query, this.#sideChannel(signal)).catch(() => undefined);
      await Promise.race([Promise.all([asked, running.ended]), expired]);
    });
  }

  #sideChannel(signal: AbortSignal): SideChannel {
    const { host, name, port, path } = this.address;
    // A name may stand for several servers.
    const ip = path ? undefined : this.#socket?.remoteAddress;
    const same = ip && ip !== host ? { ...tcpAddress(ip, port), name: name ?? host } : this.address;
    return {
      withSocket: (use) => withConnection(same, this.context.plain, signal, use),
      withLogin: async (use) => {
        const other = new SqlConnection(same, { ...this.context, waitingFor: () => undefined });
        await other.logIn(this.isSecure ? 'always' : 'never', signal);
        signal.addEventListener('abort', () => other.#drop());
        await use((query) => other.firstValue(query)).finally(() => other.close());
      },
    };
  }

  #drop(): void {
    this.#session?.stream.destroy();
    this.#socket?.destroy();
    this.#session = undefined;
  }
}
