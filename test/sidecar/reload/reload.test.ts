import { rawClient, send, tally } from '../../support/clients.js';
import { freePort } from '../../support/ports.js';
import { deadAddress, httpServer, recordingServer } from '../../support/servers.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const GET = 'GET / HTTP/1.1\r\nHost: shop\r\n\r\n';

const over = (servers, more = {}) => ({
  servers: servers.map((server) => server.address ?? server),
  policy: 'round-robin',
  load: false,
  ...more,
});
const orders = (servers, more?) => ({ upstreams: { orders: over(servers, more) } });
const named = (...names) => Promise.all(names.map((name) => recordingServer(name)));

test('a backend that stays keeps its state, its counts and its connection', async () => {
  const [[a, b], dead] = [await named('a', 'b'), await deadAddress()];
  const passive = { maxFails: 1, failTimeout: '1h', maxBackOff: '1h' };
  const { proxy, reload, backends } = await startSidecar(orders([a, dead], { passive }));
  await tally(proxy, 4);

  await reload(orders([a, dead, b], { passive, retry: { attempts: 1 }, policy: 'least-requests' }));
  expect(await backends()).toMatchObject([{ requests: 4 }, { state: 'ejected' }, { requests: 0 }]);
  expect(await tally(proxy, 4)).toEqual({ a: 2, b: 2 });
  expect(a.connections()).toBe(1);
});

test('a request in flight outlives its upstream and its listener, and then all closes', async () => {
  const held = gate();
  const old = await httpServer((_, response) => held.open(response));
  const [next] = await named('next');
  const { proxy, reload } = await startSidecar(orders([old]));
  const answer = send(proxy);
  const response = await held.opened;

  const listen = `127.0.0.1:${await freePort()}`;
  await reload({ listeners: [{ listen }], upstreams: { other: over([next]) } });
  expect((await send(listen)).body).toBe('next');
  await expect(send(proxy)).rejects.toThrow('ECONNREFUSED');
  response.end('old');
  expect((await answer).body).toBe('old');
  await eventually(() => expect(old.sockets.size).toBe(0));
});

test('a client that keeps its connection gets the new routes', async () => {
  const [a, b] = await named('a', 'b');
  const to = (upstream) => ({
    listeners: [{ ...FREE, routes: [{ upstream }] }],
    upstreams: { a: over([a]), b: over([b]) },
  });
  const { proxy, reload } = await startSidecar(to('a'));
  const client = await rawClient(proxy, GET);
  await client.receives(/\r\n\r\na$/);
  await reload(to('b'));
  client.write(GET);
  await client.receives(/\r\n\r\nb$/);
});

test.each([
  ['a mistake', () => orders([], { polcy: 'random' }), /polcy/],
  ['nothing left', () => ({}), /half-written/],
  [
    'a port in use',
    (b) => ({ ...orders([b]), listeners: [FREE, { listen: b.address }] }),
    /listeners\[1\]\.listen/,
  ],
  [
    'a missing certificate',
    (b) => orders([b], { tls: { ca: '/nowhere/ca.crt' } }),
    /nowhere\/ca\.crt/,
  ],
  [
    'another protocol',
    (b) => ({ ...orders([b]), listeners: [{ ...FREE, protocol: 'tcp' }] }),
    /listeners\[0\]\.protocol needs a restart/,
  ],
])('a file with %s changes nothing, and says so until one is good', async (_, bad, error) => {
  const [a, b] = await named('a', 'b');
  const { proxy, reload, metrics, logs } = await startSidecar(orders([a]));
  expect((await reload(bad(b))).error).toMatch(error);
  expect((await send(proxy)).body).toBe('a');
  expect(logs.find(({ level }) => level === 50).problem).toMatch(error);
  expect(await metrics()).toContain('plimsoll_config_valid 0\n');

  expect((await reload(orders([b]))).error).toBeNull();
  expect((await send(proxy)).body).toBe('b');
  expect((await metrics()).match(/^plimsoll_config_.*/gm)).toEqual([
    'plimsoll_config_reloads_total{result="applied"} 1',
    'plimsoll_config_reloads_total{result="refused"} 1',
    'plimsoll_config_valid 1',
    'plimsoll_config_needs_restart 0',
  ]);
});

test('settings that need a restart are named until they are put back, and the rest applies', async () => {
  const [a, b] = await named('a', 'b');
  const { proxy, reload, metrics } = await startSidecar(orders([a]));
  const wanted = {
    ...orders([b]),
    limits: { inFlight: 5 },
    listeners: [{ ...FREE, trustedProxies: '127.0.0.1' }],
  };
  for (let i = 0; i < 2; i++)
    expect((await reload(wanted)).needsRestart).toEqual([
      'listeners[0].trustedProxies',
      'limits.inFlight',
    ]);
  expect((await send(proxy)).body).toBe('b');
  expect(await metrics()).toContain('plimsoll_config_needs_restart 1\n');
  expect((await reload(orders([b]))).needsRestart).toEqual([]);
});

test('the admin token changes at once, but stays while its port awaits a restart', async () => {
  const settings = (admin) => ({ admin: { ...FREE, ...admin } });
  const { admin, reload } = await startSidecar(settings({ token: 'first' }));
  const statusWith = async (token) =>
    (await send(admin, '/api/status', { headers: { authorization: `Bearer ${token}` } })).status;
  await reload(settings({ token: 'second' }));
  expect([await statusWith('first'), await statusWith('second')]).toEqual([401, 200]);
  await reload(settings({ listen: '127.0.0.2:0' }));
  expect(await statusWith('none')).toBe(401);
});

test('the log changes at once', async () => {
  const servers = await named('a');
  const { proxy, reload, logs, settled } = await startSidecar(orders(servers));
  for (const log of [{ access: true }, { access: true, level: 'warn' }]) {
    await reload({ ...orders(servers), log });
    await send(proxy, `/${log.level ?? 'info'}`);
    await settled();
  }
  expect(logs.filter(({ msg }) => msg === 'request')).toMatchObject([{ path: '/info' }]);
});

test('the pod stays ready while a new background check has its first run', async () => {
  const held = gate();
  const app = await httpServer(({ url }, response) =>
    url === '/new' ? held.open(response) : response.end(),
  );
  const checks = (...list) => ({ readiness: { target: app.url, cache: '0s', checks: list } });
  const { probes, reload } = await startSidecar(checks('/old'));
  const reloaded = reload(checks({ path: '/new', interval: '1h' }));
  const response = await held.opened;
  expect((await send(probes, '/readyz')).body).toBe('- GET /old returned 200\n\nok\n');
  response.end();
  await reloaded;
  expect((await send(probes, '/readyz')).body).toBe('- GET /new returned 200\n\nok\n');
});

test('a probe that is waiting for a check is answered by it, though that check has gone', async () => {
  const held = gate();
  const app = await httpServer(({ url }, response) =>
    url === '/old' ? held.open(response) : response.end(),
  );
  const check = (path) => ({ readiness: { target: app.url, timeout: '30s', checks: [path] } });
  const { probes, reload } = await startSidecar(check('/old'));
  const probe = send(probes, '/readyz');
  const response = await held.opened;
  await reload(check('/new'));
  response.end();
  expect((await probe).status).toBe(200);
});

test('a backend that was ejected for its protocol is back once that is mended', async () => {
  const servers = await named('a', 'b');
  const passive = { maxFails: 1, failTimeout: '1h', maxBackOff: '1h' };
  const { proxy, reload, backends } = await startSidecar(
    orders(servers, { passive, protocol: 'http2' }),
  );
  await send(proxy);
  expect(await backends()).toContainEqual(expect.objectContaining({ state: 'ejected' }));
  await reload(orders(servers, { passive }));
  expect(await backends()).toMatchObject([{ state: 'healthy' }, { state: 'healthy' }]);
});
