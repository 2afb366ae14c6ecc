import { send } from '../../support/clients.js';
import { recordingServer } from '../../support/servers.js';
import { clusterWith, viaProxy } from '../../support/services.js';
import { FREE, startSidecar } from '../../support/sidecar.js';

const SPELLINGS = [
  'orders',
  'ORDERS:80',
  'orders.',
  'orders.default',
  'orders.default.svc',
  'orders.default.svc.cluster.local',
  'orders.default.svc.cluster.local.:80',
];
const STRANGERS = ['orders.other', 'orders.other.svc.cluster.local', 'orders.example.com'];
const UPSTREAMS = { stable: 'orders', canary: 'next', search: 'search' };

async function start(listener, named = UPSTREAMS) {
  const { env } = await clusterWith({ orders: { a: 80 }, next: { a: 80 }, search: { a: 80 } });
  const upstreams = Object.fromEntries(
    Object.entries(named).map(([name, service]) => [name, { service, load: false }]),
  );
  const listeners = [{ ...FREE, ...listener }];
  const { proxy } = await startSidecar({ listeners, upstreams }, { env });
  const ask = (hosts, path?) => Promise.all(hosts.map((host) => viaProxy(proxy, host, path)));
  return { proxy, ask };
}

test.each(['orders', 'orders.default', 'orders.default.svc.cluster.local.', 'stable'])(
  'a route for %s takes every spelling, and no other host',
  async (host) => {
    const { ask } = await start({ routes: [{ match: { host }, upstream: 'canary' }] });
    expect(new Set(await ask([...SPELLINGS, 'stable']))).toEqual(new Set(['next:a']));
    expect(await ask([...STRANGERS, 'search'])).toEqual([404, 404, 404, 'search:a']);
  },
);

test("a Service that is no upstream is in the pod's namespace", async () => {
  const routes = [{ match: { host: 'orders' }, upstream: 'canary' }];
  const { ask } = await start({ routes }, { canary: 'next' });
  expect(new Set(await ask(SPELLINGS))).toEqual(new Set(['next:a']));
  expect(await ask(STRANGERS)).toEqual([404, 404, 404]);
});

test('no spelling of the host or the path leads around a guard', async () => {
  const routes = [{ match: { host: 'orders', prefix: '/admin' }, respond: { status: 403 } }];
  const { ask } = await start({ routes });
  const hosts = [...SPELLINGS, 'stable', 'orders.default.svc.other.example'];
  expect(new Set(await ask(hosts, '/admin'))).toEqual(new Set([403]));
  expect(new Set(await ask(hosts, '/ADMIN'))).toEqual(new Set([400]));
  expect(new Set(await ask(hosts, '/'))).toEqual(new Set(['orders:a']));
});

test("on an upstream's own port, the sidecar's address stands for that upstream", async () => {
  const routes = [
    { match: { host: 'search' }, upstream: 'search' },
    { match: { host: 'orders' }, upstream: 'canary' },
  ];
  const { proxy } = await start({ upstream: 'stable', routes });
  expect((await send(proxy)).body).toBe('next:a');
});

test("an inbound entry's routes know the pod's namespace from its search domains", async () => {
  const app = await recordingServer('app');
  const routes = [{ match: { host: 'orders' }, respond: { status: 403 } }];
  const { inbound } = await startSidecar({
    inbound: [{ ...FREE, app: app.address, routes }],
    resolver: { search: ['default.svc.cluster.local', 'svc.cluster.local'] },
  });
  const statuses = (hosts) =>
    Promise.all(
      hosts.map(async (host) => (await send(inbound[0], '/', { headers: { host } })).status),
    );
  expect(new Set(await statuses(SPELLINGS))).toEqual(new Set([403]));
  expect(await statuses(STRANGERS)).toEqual([200, 200, 200]);
});
