import { parseConfig } from '../../../src/config/load.js';
import { begin, http2Client, send, send2 } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { http2Server, recordingServer } from '../../support/servers.js';
import { FREE, proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const GRPC = { ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' };

/** Longer than a try waits for its copy while no latency is known. */
const STUCK_MS = 2000;

/** Round-robin picks a, and after that b, whenever it may. */
const BY_PREFERENCE = { policy: 'round-robin', weights: [1000, 30, 1] };

/** A request that is still open when its test ends must not crash the run, and hide why that failed. */
function ask(...request) {
  const answer = send(...request);
  answer.catch(() => undefined);
  return answer;
}

/** Three pods that answer nothing until a test does it for them. Time moves only when a test moves it. */
async function stuckFleet({ weights = [1, 1, 1], ...upstream } = {}, route?) {
  const clock = new FakeClock();
  const tries = [];
  const pod = (name) =>
    recordingServer(name, ({ url }, response) => {
      const it = { name, url, response, isClosed: false };
      response.on('close', () => (it.isClosed = true));
      tries.push(it);
    });
  const pods = await Promise.all(['a', 'b', 'c'].map(pod));
  const servers = pods.map(({ address }, index) => ({ address, weight: weights[index] }));
  const listeners = [
    { ...FREE, upstream: 'orders', routes: route ? [{ upstream: 'orders', ...route }] : [] },
  ];
  const caller = await proxyTo(
    pods,
    { hedge: true, servers, ...upstream },
    { listeners, log: { access: true } },
    { clock },
  );
  /** Gives the first so many tries of a path, once they have come. */
  const triesOf = (path, count) =>
    eventually(() => {
      const own = tries.filter(({ url }) => url === path);
      expect(own).toHaveLength(count);
      return own;
    });
  /** Waits for a path's first try, and leaves it unanswered for long enough to get a copy. */
  const stall = async (path) => {
    await triesOf(path, 1);
    await clock.advance(STUCK_MS);
  };
  /** Gives the first try and its copy. */
  const hedged = async (path = '/') => {
    await stall(path);
    return triesOf(path, 2);
  };
  const total = (name) => async () =>
    (await caller.backends()).reduce((sum, each) => sum + each[name], 0);
  const [failures, copies] = [total('failures'), total('hedges')];
  return { ...caller, clock, pods, triesOf, stall, hedged, failures, copies };
}

test('a request on a stuck pod gets one copy, whose answer wins; the first try is cancelled', async () => {
  const fleet = await stuckFleet();
  const body = 'x'.repeat(200_000);
  const answer = ask(fleet.proxy, '/', { method: 'PUT', body });
  const [first, copy] = await fleet.hedged();
  copy.response.end(body);

  expect(await answer).toMatchObject({ status: 200, body });
  expect(copy.name).not.toBe(first.name);
  expect(fleet.pods.flatMap(({ requests }) => requests.map((it) => String(it.body)))).toEqual([
    body,
    body,
  ]);
  await eventually(() => expect(first.isClosed).toBe(true));
  await fleet.settled();
  expect(await fleet.failures()).toBe(0);
  expect((await fleet.backends()).map(({ hedges }) => hedges).sort()).toEqual([0, 0, 1]);
  expect(await fleet.metrics()).toContain(
    'plimsoll_hedges_total{upstream="orders",outcome="won"} 1\n',
  );
  expect(await fleet.metrics()).toContain('plimsoll_retries_total{upstream="orders"} 0\n');
  expect(fleet.logs.filter(({ msg }) => msg === 'request')).toMatchObject([
    { hedge: 'won', tries: 1 },
  ]);
});

test('the copy goes to another pod, though the policy prefers the first', async () => {
  const fleet = await stuckFleet(BY_PREFERENCE);
  const answer = ask(fleet.proxy);
  const [first, copy] = await fleet.hedged();
  expect([first.name, copy.name]).toEqual(['a', 'b']);
  copy.response.end('copy');
  expect((await answer).body).toBe('copy');
});

test('if the first try answers first, the copy is cancelled', async () => {
  const fleet = await stuckFleet();
  const answer = ask(fleet.proxy);
  const [first, copy] = await fleet.hedged();
  first.response.end('first');
  expect((await answer).body).toBe('first');
  await eventually(() => expect(copy.isClosed).toBe(true));
  await fleet.settled();
  expect(await fleet.metrics()).toContain(
    'plimsoll_hedges_total{upstream="orders",outcome="lost"} 1\n',
  );
});

const SPOILERS = [
  ['a 500', (response) => response.writeHead(500).end()],
  ['a 429', (response) => response.writeHead(429).end()],
  ['a broken connection', (response) => response.destroy()],
];

describe.each([
  ['the first try', 0],
  ['the copy', 1],
])('when %s ends in', (_name, index) => {
  test.each(SPOILERS)('%s, the other is waited for', async (_how, spoil) => {
    const fleet = await stuckFleet();
    const answer = ask(fleet.proxy);
    const tries = await fleet.hedged();
    spoil(tries[index].response);
    await eventually(async () => expect(await fleet.failures()).toBe(1));
    tries[1 - index].response.end('good');
    expect(await answer).toMatchObject({ status: 200, body: 'good' });
    await fleet.settled();
    await fleet.triesOf('/', 2);
  });
});

test('when both break, a retry goes to a third pod, though the policy prefers those two', async () => {
  const fleet = await stuckFleet(BY_PREFERENCE);
  const answer = ask(fleet.proxy);
  const [first, copy] = await fleet.hedged();
  first.response.destroy();
  await eventually(async () => expect(await fleet.failures()).toBe(1));
  copy.response.destroy();
  const tries = await fleet.triesOf('/', 3);
  tries[2].response.end('third');
  expect((await answer).body).toBe('third');
  expect(tries.map(({ name }) => name)).toEqual(['a', 'b', 'c']);
  await fleet.settled();
});

test.each([
  ['GET', 404],
  ['DELETE', 204],
])("a copy's 404 to %s gives the client %d", async (method, status) => {
  const fleet = await stuckFleet();
  const answer = ask(fleet.proxy, '/', { method });
  const [first, copy] = await fleet.hedged();
  copy.response.writeHead(404).end();
  await eventually(async () =>
    expect((await fleet.backends()).filter((it) => it.inFlight).length).toBeLessThan(2),
  );
  first.response.writeHead(204).end();
  expect((await answer).status).toBe(status);
});

test('a client that leaves, or a time-out, ends both', async () => {
  const [left, timed] = [await stuckFleet(), await stuckFleet({ timeouts: { headers: '4s' } })];
  const { request } = begin(left.proxy);
  request.end();
  const answer = ask(timed.proxy);
  const tries = [...(await left.hedged()), ...(await timed.hedged())];
  request.socket.resetAndDestroy();
  // Only the first try has waited that long.
  await timed.clock.advance(4000 - STUCK_MS);
  expect((await answer).status).toBe(504);
  await eventually(() => expect(tries.map(({ isClosed }) => isClosed)).not.toContain(false));
  await Promise.all([left.settled(), timed.settled()]);
});

test('beyond the budget a request is left to its first try', async () => {
  const fleet = await stuckFleet();
  const first = ask(fleet.proxy, '/first');
  const tries = await fleet.hedged('/first');
  const second = ask(fleet.proxy, '/second');
  await fleet.stall('/second');
  expect(await fleet.copies()).toBe(1);

  for (const { response } of [tries[1], ...(await fleet.triesOf('/second', 1))]) response.end('ok');
  expect(await Promise.all([first, second])).toMatchObject([{ body: 'ok' }, { body: 'ok' }]);
});

test.each([
  ['a POST', {}, undefined, { method: 'POST', body: 'x' }],
  [
    'a POST on a route with hedge alone',
    {},
    { match: { prefix: '/it' }, hedge: true },
    { method: 'POST' },
  ],
  ['a route with hedge: false', {}, { match: { prefix: '/it' }, hedge: false }, {}],
  [
    'a body that is not kept',
    { retry: { maxBody: '1B' } },
    undefined,
    { method: 'PUT', body: 'xx' },
  ],
  [
    'a hash key',
    { policy: 'hash', hashKey: 'header:x-key' },
    undefined,
    { headers: { 'x-key': '1' } },
  ],
  ['an upstream with no hedge', { hedge: false }, { match: { prefix: '/later' }, hedge: true }, {}],
])('there is no copy for %s', async (_name, upstream, route, request) => {
  const fleet = await stuckFleet(upstream, route);
  const answer = ask(fleet.proxy, '/it', request);
  await fleet.stall('/it');
  expect(await fleet.copies()).toBe(0);
  void ask(fleet.proxy, '/later');
  await fleet.hedged('/later');
  const [only] = await fleet.triesOf('/it', 1);
  only.response.end('late');
  expect((await answer).body).toBe('late');
});

test('a route that is idempotent hedges a gRPC call, with the time that it has left', async () => {
  const clock = new FakeClock();
  const calls = [];
  const pod = () =>
    http2Server((stream, headers) => {
      if (calls.length === 0) return stream.resume().on('end', () => calls.push(headers));
      calls.push(headers);
      stream.respond(
        { ':status': 200, 'content-type': 'application/grpc' },
        { waitForTrailers: true },
      );
      stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' })).pipe(stream);
    });
  const routes = [{ match: { prefix: '/a.B' }, upstream: 'orders', hedge: true, idempotent: true }];
  const caller = await proxyTo(
    [await pod(), await pod()],
    { protocol: 'http2' },
    { listeners: [{ ...FREE, routes }] },
    { clock },
  );
  const message = '\0\0\0\0\x02hi';
  const answer = send2(http2Client(caller.proxy), { ...GRPC, 'grpc-timeout': '1H' }, message);
  await eventually(() => expect(calls).toHaveLength(1));
  await clock.advance(STUCK_MS);
  expect(await answer).toMatchObject({ body: message, trailers: { 'grpc-status': '0' } });
  expect(calls.map((headers) => headers['grpc-timeout'] === '1H')).toEqual([true, false]);
  await caller.settled();
});

test('a route that is idempotent retries a POST too', async () => {
  const fleet = await stuckFleet({ hedge: false }, { idempotent: true });
  const answer = ask(fleet.proxy, '/', { method: 'POST', body: 'x' });
  (await fleet.triesOf('/', 1))[0].response.destroy();
  (await fleet.triesOf('/', 2))[1].response.end('again');
  expect((await answer).body).toBe('again');
});

test('hedge on a route for POSTs alone says what else it needs', () => {
  const routes = [{ match: { methods: ['POST'] }, upstream: 'a', hedge: true }];
  const settings = {
    listeners: [{ ...FREE, routes }],
    upstreams: { a: { servers: ['192.0.2.1:80'] } },
  };
  expect(() => parseConfig(settings, {})).toThrow('set idempotent: true');
});
