// What each level of pressure does to traffic. The use of memory is staged; test/system/strain.test.ts has the real thing.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { onCleanup } from '../support/cleanup.js';
import {
  begin,
  hostAndPort,
  http2Client,
  rawClient,
  readStream,
  send,
  send2,
} from '../support/clients.js';
import { filtered, GRPC, PLACES } from '../support/filters.js';
import { fakeLimit } from '../support/gauge.js';
import { http2Server, httpServer, recordingServer } from '../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../support/sidecar.js';
import { eventually, gate } from '../support/wait.js';

const SHARES = { none: 0, shedding: 0.53, throttling: 0.6, refusing: 0.66 };
const NO_MEMORY = { status: 503, body: expect.stringContaining('(limits.memory)') };
const BIG = Buffer.alloc(3e6, 'x');

/** `start` is given the limit. `press` waits until the sidecar has noticed. */
async function limited(start) {
  const limit = fakeLimit();
  const it = await start(limit);
  const memory = async () => (await it.sidecar.status()).memory;
  const press = (pressure, share = SHARES[pressure]) => {
    limit.gauge.share = share;
    const wanted = { pressure, usedBytes: Math.round(share * limit.bytes) };
    return eventually(async () => expect(await memory()).toMatchObject(wanted));
  };
  return { ...it, memory, press };
}

const toldBy = ({ logs }) => logs.map(({ msg }) => msg).filter((msg) => msg.startsWith('memory'));
const routed = (routes, options) => limited((limit) => filtered(routes, { ...options, limit }));

test.each(PLACES)(
  'on a %s, new work is refused, work under way finishes, and it recovers',
  async (place) => {
    const held = gate();
    const respond = ({ url }, response) => (url === '/held' ? held.open(response) : response.end());
    const it = await routed({}, { place, respond });
    const underWay = it.ask('/held');
    const response = await held.opened;

    await it.press('refusing');

    expect(await it.ask()).toMatchObject(NO_MEMORY);
    expect((await send2(http2Client(it.address), GRPC, '')).headers['grpc-status']).toBe('14');
    for (const path of ['/livez', '/readyz'])
      expect((await send(it.probes, path)).status).toBe(200);
    expect(await it.metrics()).toMatch(/memory_pressure 3\n.*memory_refusals_total 2\n/s);
    expect((await it.sidecar.status()).changes[0].text).toContain('new requests are refused');
    response.end(BIG);
    expect((await underWay).bytes.equals(BIG)).toBe(true);

    await it.press('none');
    expect(await it.statusOf()).toBe(200);
    await eventually(() => expect(toldBy(it)).toEqual(['memory is short', 'memory has recovered']));
  },
);

test("the kubelet's probes of the app pass, a few at a time, and so do the app's own calls", async () => {
  const respond = ({ url }, response) => url === '/held' || response.end();
  const it = await routed({}, { place: 'inbound', respond });
  const probe = { 'user-agent': 'kube-probe/1.34' };
  await it.press('refusing');
  expect([await it.statusOf('/', probe), (await send(it.proxy)).status]).toEqual([200, 200]);

  for (let i = 0; i < 16; i++) begin(it.address, { path: '/held', headers: probe }).request.end();
  await eventually(() => expect(it.app.requests).toHaveLength(18));
  await it.press('refusing', 0.72);

  expect(await it.ask('/', probe)).toMatchObject(NO_MEMORY);
  expect(await send(it.proxy)).toMatchObject(NO_MEMORY);
});

test('a paired caller takes even a POST to another pod', async () => {
  const short = await routed({}, { place: 'inbound' });
  const other = await filtered({}, { place: 'inbound' });
  const load = { timeout: '30s' };
  const { proxy } = await proxyTo([short.address, other.address], { load, policy: 'round-robin' });
  await short.press('refusing');

  for (let i = 0; i < 4; i++)
    expect((await send(proxy, '/', { method: 'POST', body: 'x' })).status).toBe(200);

  expect([short.app.requests.length, other.app.requests.length]).toEqual([0, 4]);
});

test('the cache and the mirror are given up first, and come back', async () => {
  const canary = await recordingServer();
  const it = await routed(
    { cache: { ttl: '1h' }, mirror: { upstream: 'canary' } },
    { upstreams: { canary } },
  );
  const isHit = async () => (await it.ask()).headers['cache-status'].includes('; hit');
  expect([await isHit(), await isHit()]).toEqual([false, true]);

  await it.press('shedding');
  for (const { headers } of [await it.ask(), await it.ask()])
    expect(headers['cache-status']).not.toMatch(/hit|stored/);
  expect(await it.metrics()).toMatch(/filter="mirror",event="dropped"} 2\n.*cache_bytes 0\n/s);

  await it.press('none');
  expect([await isHit(), await isHit()]).toEqual([false, true]);
  await eventually(() => expect(canary.requests).toHaveLength(4));
});

test('the copy of a body is given up, and its request goes on', async () => {
  const held = gate();
  const it = await routed({}, { respond: (_request, response) => held.open(response) });
  const answer = it.ask('/', {}, { method: 'PUT', body: BIG });
  const response = await held.opened;
  expect((await it.memory()).heldBytes).toBeGreaterThan(BIG.length);

  await it.press('shedding');

  expect((await it.memory()).heldBytes).toBe(0);
  response.end('stored');
  expect((await answer).body).toBe('stored');
});

test('HTTP/2 windows shrink on both sides, and streams that were stalled meanwhile finish', async () => {
  const arrived = gate();
  const app = { ...(await http2Server(arrived.open)), protocol: 'http2' };
  const it = await routed({}, { app });
  const session = http2Client(it.address);
  const call = session.request({ ':method': 'POST' }).end(BIG);
  const stream = await arrived.opened;
  stream.respond();
  stream.end(BIG);
  const windows = () =>
    [session, stream.session].map((each) => each.remoteSettings.initialWindowSize);
  await once(call, 'response');
  expect(windows()).toEqual([262_144, 262_144]);

  await it.press('throttling');
  await eventually(() => expect(windows()).toEqual([16_384, 16_384]));

  const [up, down] = await Promise.all([buffer(stream), readStream(call)]);
  expect([up.length, down.bytes.length]).toEqual([BIG.length, BIG.length]);
});

test('idle connections are closed, a busy one is not, and at last new ones are refused', async () => {
  const it = await routed(
    {},
    { app: await httpServer(({ url }, response) => url === '/held' || response.end()) },
  );
  const get = (path) => rawClient(it.address, `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`);
  const [idle, busy, channel] = [await get('/'), await get('/held'), http2Client(it.address)];
  await send2(channel);

  await Promise.all([it.press('throttling'), idle.closed, once(channel, 'goaway')]);
  await it.press('refusing', 0.77);

  expect(await (await rawClient(it.address)).closed).toMatch(/ 503 .*limits.memory/s);
  expect([busy.text, busy.socket.readableEnded]).toEqual(['', false]);
});

test.each([
  ['download', 'GET', undefined],
  ['upload', 'POST', Buffer.alloc(32 << 20)],
])('at the brink, a stalled %s is cut and lets go of its backend', async (_name, method, body) => {
  const app = await httpServer(
    (_request, response) => body ?? response.end(Buffer.alloc(32 << 20)),
  );
  const it = await routed({}, { app });
  begin(it.address, { method }).request.end(body);
  await eventually(() => expect(app.connections()).toBe(1));

  await it.press('refusing', 0.9);

  await it.settled();
  expect(await it.memory()).toMatchObject({ cut: 1, heldBytes: 0 });
});

test('TCP and UDP listeners take no new client either', async () => {
  const app = await recordingServer();
  const it = await limited((limit) => {
    const listeners = ['tcp', 'udp'].map((protocol) => ({ ...FREE, protocol, upstream: protocol }));
    const upstream = { servers: [app.address] };
    return startSidecar({ listeners, upstreams: { tcp: upstream, udp: upstream } }, { limit });
  });
  const udp = createSocket('udp4');
  onCleanup(() => udp.close());
  await it.press('refusing', 0.72);

  await expect(send(it.listeners[0])).rejects.toThrow('ECONNRESET');
  udp.send('x', hostAndPort(it.listeners[1]).port, '127.0.0.1');

  await eventually(async () => expect((await it.memory()).refused).toBe(2));
  expect(app.connections()).toBe(0);
});
