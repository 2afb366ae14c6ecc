import { authority } from '../support/certificates.js';
import { plimsoll } from '../support/command.js';
import { eventually } from '../support/wait.js';
import { startMariadb } from './support/mariadb.js';
import { failing, passing, runChecks } from './support/readiness.js';

const CHECKS = 1000;
const PROBES = 5;

// A thousand round trips add up on a busy machine.
jest.setTimeout(300_000);

test.each([
  ['in the clear', 'disable'],
  ['over TLS', 'require'],
  ['that would prefer TLS', 'prefer'],
])('a thousand MySQL checks, a stop and some probes abort no connection %s', async (_, mode) => {
  const certificate = mode === 'require' ? await (await authority()).issue() : undefined;
  const server = await startMariadb({ certificate });
  const url = `${server.url()}?sslmode=${mode}`;
  const before = await server.counters();

  const { ask, child, exited } = await runChecks({
    db: { type: 'mysql', url },
    failing: { type: 'mysql', url, expect: 'never' },
  });
  for (let i = 0; i < PROBES; i++) expect(await ask('failing')).toEqual(failing('does not match'));
  for (let i = 0; i < CHECKS; i++) expect(await ask('db')).toEqual(passing());
  child.kill();
  expect(await exited).toMatchObject({ code: 0 });
  for (let i = 0; i < PROBES; i++) {
    const probe = plimsoll(['probe', '--readiness-timeout', '30s', url]);
    expect(await probe.exited).toMatchObject({ code: 0 });
  }

  // The server has counted every connection's end once only the one that asks is left.
  await eventually(async () => expect((await server.counters()).Threads_connected).toBe(1));
  const after = await server.counters();
  expect(after.Com_select - before.Com_select).toBeGreaterThanOrEqual(CHECKS + PROBES);
  expect(after.Aborted_connects).toBe(before.Aborted_connects);
  expect(after.Aborted_clients).toBe(before.Aborted_clients);
});
