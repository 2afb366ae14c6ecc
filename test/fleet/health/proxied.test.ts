import { http2Client, send, send2, tally } from '../../support/clients.js';
import { http2Server, httpServer, recordingServer } from '../../support/servers.js';
import { proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const CHECK = { path: '/healthz', interval: '10ms', timeout: '30s' };

async function pod(name) {
  const self = { health: 200 };
  const server = await httpServer(({ url }, response) =>
    response.writeHead(url === '/healthz' ? self.health : 200).end(name),
  );
  return Object.assign(self, server);
}

test('traffic leaves a backend that fails its check and returns, and each change is logged once', async () => {
  const [a, b] = [await pod('a'), await pod('b')];
  const readiness = {
    cache: '0s',
    checks: [{ type: 'upstream', upstream: 'orders', minHealthy: 2 }],
  };
  const { proxy, probes, backends, logs } = await proxyTo([a, b], { check: CHECK }, { readiness });
  const becomes = (state) =>
    eventually(async () => expect((await backends())[0].state).toBe(state));

  a.health = 500;
  await becomes('unhealthy');
  expect(await tally(proxy, 20)).toEqual({ b: 20 });
  expect((await send(probes, '/readyz')).body).toContain(
    'has 1 of 2 backends healthy, and needs 2',
  );
  a.health = 404;
  await eventually(async () => expect((await backends())[0].reason).toContain('404'));
  a.health = 200;
  await becomes('healthy');
  await eventually(async () => expect((await send(proxy)).body).toBe('a'));

  expect(
    logs
      .filter(({ backend, state }) => state && backend === a.address)
      .map(({ state, reason }) => [state, reason]),
  ).toEqual([
    ['healthy', 'GET /healthz returned 200'],
    ['unhealthy', 'GET /healthz returned 500'],
    ['unhealthy', 'GET /healthz returned 404'],
    ['healthy', 'GET /healthz returned 200'],
  ]);
});

test('two upstreams on one address keep their own state', async () => {
  const sick = Object.assign(await pod('a'), { health: 500 });
  const base = { servers: [sick.address], load: false, strict: true };
  const { proxy } = await startSidecar({
    upstreams: { checked: { ...base, check: CHECK }, plain: base },
  });
  expect((await send(proxy, 'http://checked/')).status).toBe(503);
  expect((await send(proxy, 'http://plain/')).status).toBe(200);
});

test("a check speaks the upstream's protocol on its traffic port, and HTTP/1.1 on another", async () => {
  const backend = await http2Server((stream) =>
    stream.respond({ ':status': 200 }, { endStream: true }),
  );
  for (const port of [undefined, (await recordingServer()).port]) {
    const { backends } = await proxyTo(backend, { protocol: 'http2', check: { ...CHECK, port } });
    expect(await backends()).toMatchObject([{ state: 'healthy' }]);
  }
});

test.each([
  ['a 500', (_request, response) => response.writeHead(500).end()],
  ['a cut body', (request, response) => response.write('start', () => request.socket.destroy())],
  ['a reset', (request) => request.socket.resetAndDestroy()],
])('a backend that answers with %s is ejected', async (_name, handler) => {
  const { proxy, backends } = await proxyTo([await httpServer(handler), await pod('b')], {
    passive: { maxFails: 3, failTimeout: '1h' },
  });
  await eventually(async () => {
    await send(proxy).catch(() => undefined);
    expect((await backends())[0]).toMatchObject({ state: 'ejected', failures: 3 });
  });
});

test('so is a gRPC backend that answers UNAVAILABLE', async () => {
  const answering = (status) =>
    http2Server((stream) =>
      stream.respond({ ':status': 200, 'grpc-status': status }, { endStream: true }),
    );
  const { proxy, backends } = await proxyTo([await answering('14'), await answering('5')], {
    protocol: 'http2',
    passive: { maxFails: 2 },
  });
  const session = http2Client(proxy);
  await eventually(async () => {
    await send2(session, { ':method': 'POST', 'content-type': 'application/grpc' }, 'x');
    expect(await backends()).toMatchObject([
      { state: 'ejected' },
      { state: 'healthy', failures: 0 },
    ]);
  });
});
