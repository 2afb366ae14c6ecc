// What the PostgreSQL and MySQL checks share: a query, its first value, and one kept connection.
import type { Dialer } from '../../wire/net/dialer.js';
import type { Verdict } from '../check.js';
import { fail, pass, type Probe } from '../probe.js';
import { confirmRole, connect, reasonOf, type ConnectedServer } from './connect.js';
import { ReadLimitError } from './connection.js';
import type { SqlConfig } from './driver.js';

const PRODUCTS = {
  postgres: { name: 'PostgreSQL', load: () => import('./postgres.js') },
  mysql: { name: 'MySQL', load: () => import('./mysql.js') },
};

/** Only a check that passes keeps its connection: after a failure, the address may lead elsewhere. */
export function sqlProbe(config: SqlConfig, secured: Dialer): Probe {
  const product = PRODUCTS[config.type];
  // The driver starts loading now, so that the first check does not pay for all of it.
  const loading = product.load();
  const base = { config, secured, plain: secured.plain(), clock: secured.clock };
  let kept: ConnectedServer | undefined;
  /** Connections that are closing. Each takes little over a second at most. */
  const closing = new Set<Promise<void>>();

  const discard = ({ connection }: ConnectedServer): void => {
    const closed = connection.close();
    closing.add(closed);
    void closed.then(() => closing.delete(closed));
  };

  const query = async (
    server: ConnectedServer,
    isReused: boolean,
    signal: AbortSignal,
  ): Promise<Verdict> => {
    const abandon = (): void => discard(server);
    signal.addEventListener('abort', abandon);
    let verdict: Verdict | undefined;
    try {
      if (isReused) await confirmRole(server);
      signal.throwIfAborted();
      return (verdict = judge(await server.connection.firstValue(config.query), config));
    } finally {
      signal.removeEventListener('abort', abandon);
      if (verdict?.ok && !signal.aborted) kept = server;
      else discard(server);
    }
  };

  return {
    subject: `${product.name} ${[config.address, ...config.alternates].map(({ text }) => text).join(',')}`,
    secrets: [config.password],
    closesGracefully: true,
    async ask(signal, waitingFor, limitMs) {
      waitingFor('a connection');
      const { driver } = await loading;
      const attempt = async (reused: ConnectedServer | undefined): Promise<Verdict> => {
        kept = undefined;
        const server = reused ?? (await connect({ ...base, driver, waitingFor }, limitMs, signal));
        waitingFor('the query');
        try {
          return await query(server, reused !== undefined, signal);
        } catch (error) {
          const state = driver.sqlStateOf(error);
          // The server's message for a data error quotes the data, so it is not shown.
          if (state && /^2[23]/.test(state))
            return fail(`failed: the query met bad data (SQLSTATE ${state})`);
          // A kept connection may have been closed since the last check, which says nothing of now.
          if (reused && !state && !(error instanceof ReadLimitError)) return attempt(undefined);
          throw new Error(reasonOf(error), { cause: error });
        }
      };
      signal.throwIfAborted();
      return attempt(kept);
    },
    async close() {
      if (kept) discard(kept);
      kept = undefined;
      await Promise.all(closing);
    },
  };
}

function judge(value: string | undefined, { expect }: SqlConfig): Verdict {
  if (!expect) return pass('answered the query');
  if (value === undefined) return fail('answered the query with no value');
  return expect.test(value)
    ? pass('answered as expected')
    : fail('answered with a value that does not match');
}
