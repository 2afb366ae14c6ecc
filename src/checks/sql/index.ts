// What the PostgreSQL and MySQL checks share: a query, its first value, and one kept connection.
import type { Dialer } from '../../wire/net/dialer.js';
import type { Verdict } from '../check.js';
import { fail, pass, type Probe } from '../probe.js';
import { confirmRole, connect, reasonOf, type Found } from './connect.js';
import { TooMuchRead } from './connection.js';
import type { SqlConfig } from './driver.js';

const PRODUCTS = {
  postgres: { name: 'PostgreSQL', load: () => import('./postgres.js') },
  mysql: { name: 'MySQL', load: () => import('./mysql.js') },
};

/** Only a check that passes keeps its connection: after a failure, the address may lead elsewhere. */
export function sqlProbe(config: SqlConfig, secured: Dialer): Probe {
  const product = PRODUCTS[config.type];
  // Now, so that the first check does not pay for all of it.
  const loading = product.load();
  const base = { config, secured, plain: secured.plain(), clock: secured.clock };
  let kept: Found | undefined;
  /** Each is gone in little over a second. */
  const closing = new Set<Promise<void>>();

  const dismiss = ({ connection }: Found): void => {
    const closed = connection.close();
    closing.add(closed);
    void closed.then(() => closing.delete(closed));
  };

  const query = async (found: Found, isReused: boolean, signal: AbortSignal): Promise<Verdict> => {
    const abandon = (): void => dismiss(found);
    signal.addEventListener('abort', abandon);
    let verdict: Verdict | undefined;
    try {
      if (isReused) await confirmRole(found);
      signal.throwIfAborted();
      return (verdict = judge(await found.connection.firstValue(config.query), config));
    } finally {
      signal.removeEventListener('abort', abandon);
      if (verdict?.ok && !signal.aborted) kept = found;
      else dismiss(found);
    }
  };

  return {
    subject: `${product.name} ${[config.address, ...config.alternates].map(({ text }) => text).join(',')}`,
    secrets: [config.password],
    closesPolitely: true,
    async ask(signal, waitingFor, limitMs) {
      waitingFor('a connection');
      const { driver } = await loading;
      const attempt = async (reused: Found | undefined): Promise<Verdict> => {
        kept = undefined;
        const found = reused ?? (await connect({ ...base, driver, waitingFor }, limitMs, signal));
        waitingFor('the query');
        try {
          return await query(found, reused !== undefined, signal);
        } catch (error) {
          const state = driver.refusalOf(error);
          // A server's words on bad data quote that data.
          if (state && /^2[23]/.test(state))
            return fail(`failed: the query met bad data (SQLSTATE ${state})`);
          // A kept connection may have been closed since the last check, which says nothing of now.
          if (reused && !state && !(error instanceof TooMuchRead)) return attempt(undefined);
          throw new Error(reasonOf(error), { cause: error });
        }
      };
      signal.throwIfAborted();
      return attempt(kept);
    },
    async close() {
      if (kept) dismiss(kept);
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
