import { runSidecar } from '../support/command.js';
import { eventually } from '../support/wait.js';
import { ANY_PASSWORD } from './support/login.js';
import { startMariadb } from './support/mariadb.js';
import { startPostgres } from './support/postgres.js';
import { allShownBy } from './support/readiness.js';
import { startRedis } from './support/redis.js';

test.each([
  ['postgres', startPostgres],
  ['mysql', startMariadb],
  ['redis', startRedis],
])("an upstream's %s check follows each backend apart", async (type, startServer) => {
  const [first, second] = [await startServer(), await startServer()];
  // The host in the URL gives way to each backend's.
  const check = { type, url: first.url(), interval: '50ms', timeout: '30s' };
  const sidecar = await runSidecar({
    upstreams: { db: { servers: [first.address, second.address], load: false, check } },
  });
  const reaches = (...states) =>
    eventually(async () => {
      const [{ backends }] = (await sidecar.status()).upstreams;
      expect(backends.map(({ state }) => state)).toEqual(states);
    });

  await reaches('healthy', 'healthy');
  await second.stop();
  await reaches('healthy', 'unhealthy');
  await second.launch();
  await reaches('healthy', 'healthy');

  expect(await allShownBy(sidecar)).not.toMatch(ANY_PASSWORD);
  // A server that is shutting down fails for one reason, and then for another.
  const changes = sidecar
    .logs()
    .filter(({ backend, from, state }) => from && from !== state && backend === second.address);
  expect(changes.map(({ state }) => state)).toEqual(['healthy', 'unhealthy', 'healthy']);
});
