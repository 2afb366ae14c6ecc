import { eventually } from '../support/wait.js';
import { startGrpcHealth } from './support/grpc-health.js';
import { startGuardedSite } from './support/guarded-site.js';
import { startMariadb } from './support/mariadb.js';
import { startPostgres } from './support/postgres.js';
import { failing, passing, runChecks } from './support/readiness.js';
import { startRedis } from './support/redis.js';

describe.each([
  ['PostgreSQL', startPostgres, 'answered the query'],
  ['MariaDB', startMariadb, 'answered the query'],
  ['Redis', startRedis, 'answered PING'],
  ['nginx', startGuardedSite, 'returned 200'],
  ['a gRPC server', startGrpcHealth, 'is SERVING'],
])('a check of %s', (_, startServer, answered) => {
  test('passes while it is up, fails while it is stopped, and passes once it is back', async () => {
    const server = await startServer();
    const { ask } = await runChecks({ server: server.check() });
    expect(await ask()).toEqual(passing(answered));

    await server.stop();
    expect(await ask()).toEqual(failing('failed: connection refused'));

    await server.launch();
    expect(await ask()).toEqual(passing(answered));
  });

  test('times out while it is frozen, and passes once it goes on', async () => {
    const server = await startServer();
    const { ask } = await runChecks({ server: server.check() }, { timeout: '1s' });
    await eventually(async () => expect(await ask()).toEqual(passing(answered)));

    const thaw = await server.freeze();
    // The first run may have a kept connection; the second has to make one.
    expect(await ask()).toEqual(failing('timed out after .*, waiting for'));
    expect(await ask()).toEqual(failing('timed out after .*, waiting for'));

    thaw();
    await eventually(async () => expect(await ask()).toEqual(passing(answered)));
  });

  test('does not hold up the stop of the sidecar while it is frozen', async () => {
    const server = await startServer();
    const { ask, child, exited } = await runChecks({ server: server.check() });
    expect(await ask()).toEqual(passing(answered));

    await server.freeze();
    child.kill();
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
  });
});
