import { parseConfig } from '../../../src/config/load.js';
import { begin, http2Client, send, send2 } from '../../support/clients.js';
import { http2Server, recordingServer } from '../../support/servers.js';
import { FREE, proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const GRPC = { ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' };

/** Three pods that answer nothing until a test does it for them. */
async function stuckFleet(upstream = {}, route?) {
  const tries = [];
  const pod = (name) =>
    recordingServer(name, ({ url }, response) => {
      const it = { name, url, response, isClosed: false };
      response.on('close', () => (it.isClosed = true));
      tries.push(it);
    });
  const pods = await Promise.all(['a', 'b', 'c'].map(pod));
  const listeners = [
    { ...FREE, upstream: 'orders', routes: route ? [{ upstream: 'orders', ...route }] : [] },
  ];
  const caller = await proxyTo(
    pods,
    { hedge: true, ...upstream },
    { listeners, log: { access: true } },
  );
  /** Gives the first so many tries of a path, once they have come. */
  const triesOf = (path, count) =>
    eventually(() => {
      const own = tries.filter(({ url }) => url === path);
      expect(own).toHaveLength(count);
      return own;
    });
  const failures = async () =>
    (await caller.backends()).reduce((sum, each) => sum + each.failures, 0);
  return { ...caller, pods, triesOf, failures };
}

test('a request on a stuck pod gets one copy, whose answer wins; the first try is cancelled', async () => {
  const fleet = await stuckFleet();
  const body = 'x'.repeat(200_000);
  const answer = send(fleet.proxy, '/', { method: 'PUT', body });
  const [first, copy] = await fleet.triesOf('/', 2);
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

test('if the first try answers first, the copy is cancelled', async () => {
  const fleet = await stuckFleet();
  const answer = send(fleet.proxy);
  const [first, copy] = await fleet.triesOf('/', 2);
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
    const answer = send(fleet.proxy);
    const tries = await fleet.triesOf('/', 2);
    spoil(tries[index].response);
    await eventually(async () => expect(await fleet.failures()).toBe(1));
    tries[1 - index].response.end('good');
    expect(await answer).toMatchObject({ status: 200, body: 'good' });
    await fleet.settled();
    await fleet.triesOf('/', 2);
  });
});

test('when both break, a retry goes to a third pod', async () => {
  const fleet = await stuckFleet();
  const answer = send(fleet.proxy);
  const [first, copy] = await fleet.triesOf('/', 2);
  first.response.destroy();
  await eventually(async () => expect(await fleet.failures()).toBe(1));
  copy.response.destroy();
  const tries = await fleet.triesOf('/', 3);
  tries[2].response.end('third');
  expect((await answer).body).toBe('third');
  expect(tries.map(({ name }) => name).sort()).toEqual(['a', 'b', 'c']);
  await fleet.settled();
});

test.each([
  ['GET', 404],
  ['DELETE', 204],
])("a copy's 404 to %s gives the client %d", async (method, status) => {
  const fleet = await stuckFleet();
  const answer = send(fleet.proxy, '/', { method });
  const [first, copy] = await fleet.triesOf('/', 2);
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
  const answer = send(timed.proxy);
  const tries = [...(await left.triesOf('/', 2)), ...(await timed.triesOf('/', 2))];
  request.socket.resetAndDestroy();
  expect((await answer).status).toBe(504);
  await eventually(() => expect(tries.map(({ isClosed }) => isClosed)).not.toContain(false));
  await Promise.all([left.settled(), timed.settled()]);
});

test('beyond the budget a request is left to its first try', async () => {
  const fleet = await stuckFleet();
  const first = send(fleet.proxy, '/first');
  const tries = await fleet.triesOf('/first', 2);
  const second = send(fleet.proxy, '/second');
  const control = await stuckFleet();
  void send(control.proxy).catch(() => undefined);
  await control.triesOf('/', 2);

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
  const answer = send(fleet.proxy, '/it', request);
  await fleet.triesOf('/it', 1);
  void send(fleet.proxy, '/later').catch(() => undefined);
  await fleet.triesOf('/later', 2);
  const [only] = await fleet.triesOf('/it', 1);
  only.response.end('late');
  expect((await answer).body).toBe('late');
});

test('a route that is idempotent hedges a gRPC call, with the time that it has left', async () => {
  const calls = [];
  const pod = () =>
    http2Server((stream, headers) => {
      if (calls.push(headers) === 1) return;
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
  );
  const message = '\0\0\0\0\x02hi';
  const answer = await send2(http2Client(caller.proxy), { ...GRPC, 'grpc-timeout': '1H' }, message);
  expect(answer).toMatchObject({ body: message, trailers: { 'grpc-status': '0' } });
  expect(calls.map((headers) => headers['grpc-timeout'] === '1H')).toEqual([true, false]);
  await caller.settled();
});

test('a route that is idempotent retries a POST too', async () => {
  const fleet = await stuckFleet({ hedge: false }, { idempotent: true });
  const answer = send(fleet.proxy, '/', { method: 'POST', body: 'x' });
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
