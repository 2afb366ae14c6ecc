// With no `protocol`, gRPC calls go out as HTTP/2, and all else as HTTP/1.1.
import { constants, createSecureServer } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import { endpointSlice, startApiServer } from '../support/api-server.js';
import { authority } from '../support/certificates.js';
import { http2Client, send, send2 } from '../support/clients.js';
import { GRPC } from '../support/filters.js';
import { endCall, grpcServer, MESSAGE, statusOf } from '../support/grpc.js';
import { deadAddress, http2Server, recordingServer, serve } from '../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../support/sidecar.js';
import { eventually, gate } from '../support/wait.js';

const POLLED = { load: { timeout: '20s' } };
const call = (address) => send2(http2Client(address), GRPC, MESSAGE);

/** A sidecar with no `protocol` in front of this app, and where to call it. */
const FRONTS = {
  upstream: async (app) => (await proxyTo(app)).proxy,
  inbound: async (app) =>
    (await startSidecar({ inbound: [{ ...FREE, app: app.address }] })).inbound[0],
  pair: async (app) => (await proxyTo(await FRONTS.inbound(app), POLLED)).proxy,
  fallback: async (app) => (await proxyTo([], { fallback: app.address })).proxy,
};

async function secured(create) {
  const ca = await authority();
  const { cert, key } = await ca.issue();
  return { app: await serve(create({ cert, key })), tls: { ca: ca.certFile } };
}

const sayVersion = (request, response) => request.resume() && response.end(request.httpVersion);

describe.each(Object.entries(FRONTS))('through %s', (_name, frontOf) => {
  test('a gRPC call reaches a server that speaks only HTTP/2', async () => {
    expect(statusOf(await call(await frontOf(await grpcServer())))).toBe('0');
  });

  test.each(['application/json', 'application/grpc-web+proto', 'application/grpc-web-text'])(
    '%s goes as HTTP/1.1, though it came as HTTP/2',
    async (type) => {
      const app = await recordingServer('one');
      const prefaces = [];
      app.server.on('clientError', (error, socket) => {
        prefaces.push(error.code);
        socket.end('HTTP/1.1 400 Bad Request\r\n\r\n');
      });
      const headers = { ...GRPC, 'content-type': type, te: 'trailers' };
      expect((await send2(http2Client(await frontOf(app)), headers, MESSAGE)).body).toBe('one');
      expect(prefaces).toEqual([]);
    },
  );
});

test('one TLS port takes both, each by its ALPN', async () => {
  const { app, tls } = await secured((pems) =>
    createSecureServer({ ...pems, allowHTTP1: true }, sayVersion),
  );
  const session = http2Client((await proxyTo(app, { tls })).proxy);
  const versions = [];
  for (const type of [
    'application/grpc',
    'text/plain',
    'application/grpc+json',
    'application/grpc-web',
  ])
    versions.push((await send2(session, { ...GRPC, 'content-type': type }, MESSAGE)).body);
  expect(versions).toEqual(['2.0', '1.1', '2.0', '1.1']);
  expect(app.connections()).toBe(2);
});

test('protocol: http1 holds for gRPC too', async () => {
  const { proxy } = await proxyTo(await grpcServer(), { protocol: 'http1' });
  expect(statusOf(await call(proxy))).toBe('14');
});

test.each([undefined, 'http'])(
  'the appProtocol %s does not keep gRPC from HTTP/2',
  async (appProtocol) => {
    const [api, { port }] = [await startApiServer(), await grpcServer()];
    const endpoints = [{ address: '127.0.0.1' }];
    api.apply(endpointSlice({ service: 'orders', ports: [{ port, appProtocol }], endpoints }));
    const { proxy } = await startSidecar(
      { upstreams: { orders: { service: 'orders' } } },
      { env: { KUBECONFIG: api.kubeconfig } },
    );
    expect(statusOf(await call(proxy))).toBe('0');
  },
);

describe('a backend that speaks only HTTP/1.1', () => {
  test('gets the call whole in that, is asked once, and is not blamed', async () => {
    const app = await recordingServer('one');
    const { proxy, backends } = await proxyTo(app);
    for (let i = 0; i < 5; i++) expect((await call(proxy)).body).toBe('one');
    expect(app.requests.map(({ body }) => body)).toEqual(Array(5).fill(MESSAGE));
    expect(app.connections()).toBe(2);
    expect(await backends()).toMatchObject([{ failures: 0 }]);
  });

  test('gets it under TLS too', async () => {
    const { app, tls } = await secured((pems) => createHttpsServer(pems, sayVersion));
    expect((await call((await proxyTo(app, { tls })).proxy)).body).toBe('1.1');
  });
});

test('a call that a stopping server hangs up on goes to another', async () => {
  const stopping = await serve(createServer((socket) => socket.resume().end()));
  const { proxy } = await proxyTo([stopping, await grpcServer()], { policy: 'round-robin' });
  for (let i = 0; i < 2; i++) expect(statusOf(await call(proxy))).toBe('0');
  expect(stopping.connections()).toBeGreaterThan(0);
});

describe('polls of a backend that speaks only HTTP/2', () => {
  const answering = (status, body) => (stream) => {
    stream.respond({ ':status': status });
    stream.resume().end(body);
  };
  const callsOnly = (otherwise) => (stream, headers) =>
    headers[':method'] === 'POST' ? endCall(stream, '12') : otherwise(stream);

  test.each([
    ['answers 415', answering(415), 'it returned 415'],
    [
      'resets them',
      callsOnly((stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR)),
      'only gRPC',
    ],
    ['stalls them', callsOnly(() => undefined), 'only gRPC'],
  ])('find no fault with one that %s', async (_name, onStream, problem) => {
    const { backends } = await proxyTo(await http2Server(onStream), { load: { timeout: '300ms' } });
    await eventually(async () =>
      expect(await backends()).toMatchObject([
        { state: 'healthy', troubled: false, loadProblem: expect.stringContaining(problem) },
      ]),
    );
  });

  test('bring its number', async () => {
    const { backends } = await proxyTo(await http2Server(answering(200, '0.5')), POLLED);
    await eventually(async () => expect(await backends()).toMatchObject([{ load: 0.5 }]));
  });

  test('bring it under TLS', async () => {
    const { app, tls } = await secured((pems) =>
      createSecureServer(pems).on('stream', answering(200, '0.5')),
    );
    const { backends } = await proxyTo(app, { ...POLLED, tls });
    await eventually(async () => expect(await backends()).toMatchObject([{ load: 0.5 }]));
  });
});

test('polls of an inbound entry under TLS whose app is down stay unanswered', async () => {
  const ca = await authority();
  const { certFile: cert, keyFile: key } = await ca.issue();
  const pod = await startSidecar({
    inbound: [{ ...FREE, app: await deadAddress(), tls: { cert, key } }],
  });
  const { metrics } = await proxyTo(pod.inbound[0], { ...POLLED, tls: { ca: ca.certFile } });
  await eventually(async () =>
    expect(await metrics()).toMatch(/result="unanswered"} ([2-9]|\d\d)/),
  );
  expect(await metrics()).toContain('result="unknown"} 0');
  expect(await pod.metrics()).toMatch(/^plimsoll_grpc_calls_total.* 1$/m);
});

test('a call that a full pod declines goes to another', async () => {
  const held = gate();
  const apps = [];
  const pods = [];
  while (pods.length < 2) {
    const app = await http2Server(async (stream, { ':path': path }) => {
      app.calls++;
      if (path === '/a.B/Hold') await held.opened;
      endCall(stream, '0');
    });
    apps.push(Object.assign(app, { calls: 0 }));
    pods.push(
      (await startSidecar({ inbound: [{ ...FREE, app: app.address, maxInFlight: 1 }] })).inbound[0],
    );
  }
  const holding = send2(http2Client(pods[0]), { ...GRPC, ':path': '/a.B/Hold' }, MESSAGE);
  await eventually(() => expect(apps[0].calls).toBe(1));
  const { proxy, backends } = await proxyTo(pods, { ...POLLED, policy: 'round-robin' });
  await eventually(async () => {
    expect(statusOf(await call(proxy))).toBe('0');
    expect((await backends())[0].declines).toBeGreaterThan(0);
  });
  expect(apps[0].calls).toBe(1);
  held.open();
  await holding;
});

describe('its HTTP/2 connection closes', () => {
  const settingsOf = ({ address }, more) => ({
    upstreams: { orders: { servers: [address], load: false, ...more } },
  });

  test.each([
    ['its backend leaves', async () => settingsOf(await grpcServer())],
    ['a reload replaces the pool', (app) => settingsOf(app, { timeouts: { keepAlive: '1h' } })],
  ])('when %s, after the call that is on it', async (_name, next) => {
    const [begun, held] = [gate(), gate()];
    const app = await http2Server(async (stream) => {
      begun.open();
      await held.opened;
      endCall(stream, '0');
    });
    const { proxy, reload } = await startSidecar(settingsOf(app));
    const answer = call(proxy);
    await begun.opened;
    expect((await reload(await next(app))).error).toBeNull();
    held.open();
    expect(statusOf(await answer)).toBe('0');
    await eventually(() => expect(app.sockets.size).toBe(0));
  });

  test('when the sidecar does', async () => {
    const app = await grpcServer();
    const { proxy, sidecar } = await proxyTo(app);
    await call(proxy);
    expect((await send(proxy)).status).toBe(502);
    await sidecar.close();
    await eventually(() => expect(app.sockets.size).toBe(0));
  });
});
