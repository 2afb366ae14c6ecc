import { createServer } from 'node:net';
import { readOrca } from '../../../src/fleet/load/orca.js';
import { begin, http2Client, rawClient, send, send2, tally } from '../../support/clients.js';
import { freePort } from '../../support/ports.js';
import { FakeClock } from '../../support/runtime.js';
import {
  deadAddress,
  http2Server,
  httpServer,
  recordingServer,
  serve,
} from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const ASK = { 'endpoint-load-metrics-format': 'text' };
const GRPC = { ':method': 'POST', 'content-type': 'application/grpc' };
const IN_FLIGHT = 'named_metrics.plimsoll_in_flight';
const STREAMS = 'named_metrics.plimsoll_streams';
const SERVICE_MS = 'named_metrics.plimsoll_service_ms';

const reportIn = (headers) => Object.fromEntries(readOrca(Object.entries(headers).flat()));

async function inFrontOf(app, { entry, clock, ...settings } = {}) {
  const inbound = [app].flat().map((each) => ({ ...FREE, app: each.address ?? each, ...entry }));
  const sidecar = await startSidecar({ inbound, ...settings }, { clock });
  return { ...sidecar, address: sidecar.inbound[0] };
}

/** An app that answers `/` with its name, and holds any other request. */
async function holdingApp(name = 'ok') {
  const held = [];
  const app = await httpServer(({ url }, response) =>
    url === '/' ? response.end(name) : held.push(response),
  );
  const hold = async (address, count) => {
    const before = held.length;
    for (let i = 0; i < count; i++) begin(address, { path: '/held' }).request.end();
    await eventually(() => expect(held).toHaveLength(before + count));
  };
  return { ...app, held, hold };
}

test('every request goes to the app, whatever its Host, and a status is never retried or ejected', async () => {
  const app = await recordingServer('', (_request, response) =>
    response.writeHead(503).end('busy'),
  );
  const { address, listeners } = await inFrontOf(app);
  expect(await tally(address, 10, 'http://elsewhere.example/a')).toEqual({ busy: 10 });
  expect(app.requests).toHaveLength(10);
  expect(app.requests[0]).toMatchObject({ url: '/a', headers: { 'x-forwarded-for': '127.0.0.1' } });
  expect(listeners).toEqual([]);
});

test('it counts the requests of all callers, for each entry apart, and tells only those who ask', async () => {
  const apps = [await holdingApp(), await holdingApp()];
  const { inbound, probes } = await inFrontOf(apps, {
    clock: new FakeClock(),
    report: { rateLimit: 1e6 },
  });
  await apps[0].hold(inbound[0], 3);
  await apps[1].hold(inbound[1], 1);

  expect((await send(inbound[0])).headers).not.toHaveProperty('endpoint-load-metrics');
  expect(reportIn((await send(inbound[0], '/', { headers: ASK })).headers)[IN_FLIGHT]).toBe(3);
  const polls = await Promise.all(
    [...inbound, probes].map((address) => send(address, '/load_average/')),
  );
  expect(polls).toMatchObject(
    ['3\n', '1\n', '4\n'].map((body) => ({ body, headers: { 'cache-control': 'max-age=1' } })),
  );

  for (const response of apps[0].held) response.end();
  await eventually(async () => expect((await send(inbound[0], '/load_average/')).body).toBe('0\n'));
});

test("it estimates the app's service time, and sees a freeze before any request ends", async () => {
  const [app, clock] = [await holdingApp(), new FakeClock()];
  const { address, sidecar } = await inFrontOf(app, { clock });
  const serviceMs = async () =>
    reportIn((await send(address, '/load_average/', { headers: ASK })).headers)[SERVICE_MS];
  await app.hold(address, 1);
  clock.tick(40);
  app.held[0].end();
  await eventually(async () =>
    expect((await sidecar.status()).inbound).toMatchObject([{ inFlight: 0 }]),
  );
  expect(await serviceMs()).toBe(40);
  await app.hold(address, 1);
  clock.tick(1000);
  expect(await serviceMs()).toBeGreaterThan(500);
});

test('a long request that others have overtaken is no measure of the service time', async () => {
  const [app, clock] = [await holdingApp(), new FakeClock()];
  const { address, sidecar } = await inFrontOf(app, { clock });
  await app.hold(address, 2);
  for (const [index, ms] of [
    [1, 60],
    [0, 10_000],
  ]) {
    clock.tick(ms);
    app.held[index].end();
    await eventually(async () =>
      expect((await sidecar.status()).inbound).toMatchObject([{ inFlight: index, serviceMs: 40 }]),
    );
  }
});

describe('streams are reported apart from work', () => {
  const countsAt = async (address) => {
    const { headers, body } = await send(address, '/load_average/', { headers: ASK });
    const report = reportIn(headers);
    return { load: Number(body), work: report[IN_FLIGHT], streams: report[STREAMS] };
  };
  const open = async (handler) => {
    const [app, clock] = [await httpServer(handler), new FakeClock()];
    const { address } = await inFrontOf(app, { clock, report: { rateLimit: 1e6 } });
    return { app, clock, address };
  };

  test('an event stream at once, until it ends', async () => {
    const { address } = await open((_request, response) =>
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n\n'),
    );
    const { request, answer } = begin(address);
    request.end();
    await answer;
    expect(await countsAt(address)).toEqual({ load: 0, work: 0, streams: 1 });
    request.socket.resetAndDestroy();
    await eventually(async () => expect((await countsAt(address)).streams).toBe(0));
  });

  test('a WebSocket at once', async () => {
    const { app, address } = await open(() => undefined);
    const upgrade = 'Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
    app.server.on('upgrade', (_request, socket) => socket.write(`HTTP/1.1 101 OK\r\n${upgrade}`));
    await (await rawClient(address, `GET / HTTP/1.1\r\nHost: a\r\n${upgrade}`)).receives(/101/);
    expect(await countsAt(address)).toEqual({ load: 0, work: 0, streams: 1 });
  });

  test('a download once it has lasted', async () => {
    const { address, clock } = await open((_request, response) => response.write('x'));
    const { request, answer } = begin(address);
    request.end();
    await answer;
    expect(await countsAt(address)).toEqual({ load: 1, work: 1, streams: 0 });
    clock.tick(1500);
    expect(await countsAt(address)).toEqual({ load: 0, work: 0, streams: 1 });
  });

  test('a long poll once it has lasted while others were served, and the next one at once', async () => {
    const [app, clock] = [await holdingApp(), new FakeClock()];
    const { address } = await inFrontOf(app, { clock });
    await app.hold(address, 1);
    await send(address);
    clock.tick(1500);
    await app.hold(address, 1);
    expect(await countsAt(address)).toEqual({ load: 0, work: 0, streams: 2 });
  });
});

test('a quick refusal does not lower the service time', async () => {
  const [app, clock] = [await holdingApp(), new FakeClock()];
  const { address, sidecar } = await inFrontOf(app, { clock });
  for (const [ms, status] of [
    [40, 200],
    [1, 404],
    [1, 401],
  ]) {
    await app.hold(address, 1);
    clock.tick(ms);
    app.held.at(-1).writeHead(status).end();
    await eventually(async () =>
      expect((await sidecar.status()).inbound).toMatchObject([{ inFlight: 0, serviceMs: 40 }]),
    );
  }
});

test("the app's own report is kept, but cannot speak for the sidecar", async () => {
  const app = await httpServer((_request, response) => {
    response
      .setHeader('endpoint-load-metrics', `TEXT named_metrics.queue=7, ${IN_FLIGHT}=99`)
      .end();
  });
  const { headers } = await send((await inFrontOf(app)).address, '/', { headers: ASK });
  expect(reportIn(headers)).toMatchObject({ 'named_metrics.queue': 7, [IN_FLIGHT]: 0 });
});

test('for gRPC the report is in the trailers, where a calling Plimsoll takes it out', async () => {
  const app = await http2Server((stream) => {
    stream.respond({ ':status': 200 }, { waitForTrailers: true });
    stream
      .on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }))
      .resume()
      .end('x');
  });
  const { address } = await inFrontOf(app, { entry: { protocol: 'http2' } });
  const direct = await send2(http2Client(address), { ...GRPC, ...ASK }, 'x');
  expect(direct.headers).not.toHaveProperty('endpoint-load-metrics');
  expect(
    readOrca(['endpoint-load-metrics-bin', direct.trailers['endpoint-load-metrics-bin']]).get(
      IN_FLIGHT,
    ),
  ).toBe(0);

  const caller = await proxyTo(address, { protocol: 'http2', load: { port: await freePort() } });
  const { trailers } = await send2(http2Client(caller.proxy), GRPC, 'x');
  expect(Object.keys(trailers)).toEqual(['grpc-status']);
  expect(await caller.backends()).toMatchObject([{ loadAgeMs: expect.any(Number) }]);
});

test('polls beyond report.rateLimit get 429, for each entry apart, and traffic is not limited', async () => {
  const [app, clock] = [await recordingServer(), new FakeClock()];
  const { inbound } = await inFrontOf([app, app], { clock, report: { rateLimit: 2 } });
  const statuses = [];
  for (const index of [0, 0, 0, 1])
    statuses.push((await send(inbound[index], '/load_average/')).status);
  expect(statuses).toEqual([200, 200, 429, 200]);
  expect(await tally(inbound[0], 5)).toEqual({ ok: 5 });
  expect(app.requests).toHaveLength(5);
});

test('a caller sees what the others send, and avoids the pod that they load', async () => {
  const [a, b] = [await holdingApp('a'), await holdingApp('b')];
  const still = { clock: new FakeClock(), report: { rateLimit: 1e6 } };
  const pods = [await inFrontOf(a, still), await inFrontOf(b, still)];
  await a.hold(pods[0].address, 8);
  const { proxy } = await proxyTo(pods, { load: { timeout: '30s' } });
  await eventually(async () => expect((await tally(proxy, 40)).b).toBeGreaterThanOrEqual(38));
});

test('the connection by which a poll tries an idle app is closed with no reset', async () => {
  const ended = gate();
  const app = await serve(
    createServer({ allowHalfOpen: true }, (socket) => {
      socket.on('error', () => undefined).on('close', ended.open);
      socket.on('end', () => socket.write('one', () => socket.end('two'))).resume();
      socket.write('an HTTP/2 server speaks first');
    }),
  );
  const { address } = await inFrontOf(app);

  await send(address, '/load_average/');

  const hadError = await ended.opened;
  expect(hadError).toBe(false);
});

describe('while the app refuses connections', () => {
  test('a poll gets no answer, until the app is there', async () => {
    const port = await freePort();
    const { address } = await inFrontOf(`127.0.0.1:${port}`);
    await eventually(() => expect(send(address, '/load_average/')).rejects.toThrow());
    await httpServer(() => undefined, port);
    await eventually(async () => expect((await send(address, '/load_average/')).body).toBe('0\n'));
  });

  test('a calling Plimsoll sends even a POST elsewhere, once', async () => {
    const [dead, live] = [await inFrontOf(await deadAddress()), await recordingServer()];
    expect(await send(dead.address)).toMatchObject({
      status: 502,
      headers: { 'proxy-status': 'plimsoll; error=connection_refused' },
    });
    const { proxy, backends } = await proxyTo([dead, live]);
    for (let i = 0; i < 10; i++)
      expect((await send(proxy, '/', { method: 'POST', body: 'x' })).body).toBe('ok');
    expect(live.requests).toHaveLength(10);
    expect((await backends())[0].failures).toBeGreaterThan(0);
  });

  test('and a gRPC call too', async () => {
    const dead = await inFrontOf(await deadAddress(), { entry: { protocol: 'http2' } });
    const live = await http2Server((stream) =>
      stream.resume().respond({ ':status': 200, 'grpc-status': '0' }, { endStream: true }),
    );
    const { proxy, backends } = await proxyTo([dead, live], { protocol: 'http2' });
    const session = http2Client(proxy);
    for (let i = 0; i < 10; i++)
      expect((await send2(session, GRPC, 'x')).headers['grpc-status']).toBe('0');
    expect((await backends())[0].failures).toBeGreaterThan(0);
  });
});

const UNUSABLE_APPS = {
  'takes no connection in time': () => {},
  'resets a new connection': (socket) => socket.resetAndDestroy(),
  'does not speak HTTP/2': (socket) => socket.on('error', () => {}).end('HTTP/1.1 400 No\r\n\r\n'),
};

test.each(
  Object.keys(UNUSABLE_APPS).flatMap((fault) => [
    ['POST', fault, 'http1', { ':method': 'POST' }],
    ['gRPC call', fault, 'http2', GRPC],
  ]),
)('a %s goes elsewhere when an app %s', async (_name, fault, protocol, head) => {
  const unusable = await inFrontOf(await serve(createServer(UNUSABLE_APPS[fault])), {
    entry: { protocol: 'http2', timeouts: { connect: '50ms' } },
  });
  const app = await recordingServer();
  const live = await inFrontOf(app);
  const { proxy, backends } = await proxyTo([unusable, live], { protocol, policy: 'round-robin' });
  const session = http2Client(proxy);
  for (let i = 0; i < 4; i++) await send2(session, head, 'x');
  expect(app.requests.map(({ body }) => String(body))).toEqual(['x', 'x', 'x', 'x']);
  expect((await backends())[0].failures).toBeGreaterThan(0);
});

test.each([
  ['directly, with no caller named', false, () => ''],
  ["directly, with another caller's name", false, () => '; caller=plimsoll-00000000'],
  [
    "through inbound, with our caller's own name",
    true,
    (via) => `; caller=${/plimsoll-\w+/.exec(via)[0]}`,
  ],
])(
  'the same words passed along by an app are not believed: %s',
  async (_name, behindInbound, suffix) => {
    const relay = () =>
      recordingServer('', ({ headers }, response) => {
        response
          .writeHead(502, {
            'Proxy-Status': `plimsoll; error=connection_refused${suffix(headers.via)}`,
          })
          .end('relayed');
      });
    const apps = [await relay(), await relay()];
    const { proxy } = await proxyTo(
      behindInbound ? await Promise.all(apps.map((app) => inFrontOf(app))) : apps,
    );
    expect((await send(proxy, '/', { method: 'POST', body: 'x' })).body).toBe('relayed');
    expect(apps.flatMap(({ requests }) => requests)).toHaveLength(1);
  },
);

test('at a stop, a request that has come in can still call an upstream', async () => {
  const arrived = gate();
  const app = await httpServer((_request, response) => arrived.open(response));
  const upstreams = {
    orders: { servers: [(await recordingServer('order')).address], load: false },
  };
  const { address, proxy, sidecar } = await inFrontOf(app, { upstreams });
  const answer = send(address);
  const response = await arrived.opened;
  const stopped = sidecar.stop();
  response.end((await send(proxy)).body);
  expect((await answer).body).toBe('order');
  await stopped;
});
