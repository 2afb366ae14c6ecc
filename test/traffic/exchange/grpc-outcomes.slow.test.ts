// What a gRPC call's end says of its backend.
import { constants } from 'node:http2';
import { http2Client, readStream, send2 } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { http2Server } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const GRPC = { ':method': 'POST', 'content-type': 'application/grpc' };
const HTTP2 = { protocol: 'http2' };
const DEADLINE_EXCEEDED = '4';

function inTrailers(stream, status) {
  stream.respond({ ':status': 200 }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': status }));
  stream.resume().end(status === '0' ? 'x' : '');
}

function inHead(stream, status) {
  stream.resume().respond({ ':status': 200, 'grpc-status': status }, { endStream: true });
}

const serving = () => http2Server((stream) => inTrailers(stream, '0'));
const statusOf = ({ headers, trailers }) => (trailers ?? headers)['grpc-status'];

test.each([
  ['NOT_FOUND in its head', inHead, '5', 404],
  ['UNAUTHENTICATED in its trailers', inTrailers, '16', 401],
  ['UNIMPLEMENTED in its head', inHead, '12', 404],
  ['RESOURCE_EXHAUSTED in its trailers', inTrailers, '8', 429],
])('a backend that answers %s is held back, and not ejected', async (_name, end, code, status) => {
  const pods = [await http2Server((stream) => end(stream, code)), await serving(), await serving()];
  const { proxy, backends } = await proxyTo(pods, HTTP2);
  const session = http2Client(proxy);
  const statuses = [];
  for (let i = 0; i < 200; i++) statuses.push(statusOf(await send2(session, GRPC, 'x')));
  expect(statuses.filter((each) => each === code).length).toBeLessThan(12);
  expect((await backends())[0]).toMatchObject({
    state: 'healthy',
    why: expect.stringContaining(`it returned ${status}`),
  });
});

describe.each(['least-load', 'round-robin'])('under %s', (policy) => {
  test('a backend that alone lets deadlines pass is ejected', async () => {
    const pods = [await http2Server((stream) => stream.resume()), await serving(), await serving()];
    const passive = { maxFails: 2, failTimeout: '1h' };
    const { proxy, backends } = await proxyTo(pods, { ...HTTP2, policy, passive });
    const session = http2Client(proxy);
    await eventually(async () => {
      const call = () => send2(session, { ...GRPC, 'grpc-timeout': '500m' }, 'x');
      await Promise.all(Array.from({ length: 9 }, call));
      expect((await backends())[0]).toMatchObject({
        state: 'ejected',
        reason: expect.stringContaining('its caller gave up'),
      });
    });
  });
});

describe('a deadline that every backend misses is no failure', () => {
  test.each([
    ['say nothing', undefined],
    ['reset with CANCEL', (stream) => stream.close(constants.NGHTTP2_CANCEL)],
    ['reset with INTERNAL_ERROR', (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR)],
    ['say DEADLINE_EXCEEDED', (stream) => inHead(stream, DEADLINE_EXCEEDED)],
  ])('when they then %s', async (_name, end) => {
    const clock = new FakeClock();
    const streams = [];
    const late = () =>
      http2Server((stream) => stream.resume().on('end', () => streams.push(stream)));
    const pods = [await late(), await late()];
    const { proxy, backends, settled } = await proxyTo(pods, HTTP2, {}, { clock });
    const session = http2Client(proxy);
    const call = () => send2(session, { ...GRPC, 'grpc-timeout': '200m' }, 'x');
    const calls = Array.from({ length: 20 }, call);
    await eventually(() => expect(streams).toHaveLength(20));
    // Their own timers run out just before the sidecar's, which fires only if they say nothing.
    await clock.advance(190);
    if (end) streams.forEach((stream) => end(stream));
    else await clock.advance(10);
    const answers = await Promise.all(calls);
    expect(new Set(answers.map(statusOf))).toEqual(new Set([DEADLINE_EXCEEDED]));
    await settled();
    expect(await backends()).toMatchObject(Array(2).fill({ state: 'healthy', failures: 0 }));
  });
});

test('a stream that its caller cancels is no failure, whatever the backend then does', async () => {
  const pod = await http2Server((stream) => {
    stream.on('aborted', () => stream.close(constants.NGHTTP2_INTERNAL_ERROR));
    stream.resume().respond({ ':status': 200 });
    stream.write('x');
  });
  const { proxy, backends, settled } = await proxyTo([pod, await serving()], HTTP2);
  const session = http2Client(proxy);
  for (let i = 0; i < 20; i++) {
    const stream = session.request(GRPC).end('x');
    await readStream(stream.once('data', () => stream.close(constants.NGHTTP2_CANCEL)));
  }
  await settled();
  expect((await backends())[0]).toMatchObject({ state: 'healthy', failures: 0, troubled: false });
});

describe('a call with no deadline and no answer yet', () => {
  const PLACES = {
    upstream: async (servers, timeouts) => (await proxyTo(servers, { ...HTTP2, timeouts })).proxy,
    route: async (servers, timeouts) => {
      const listeners = [{ ...FREE, routes: [{ upstream: 'orders', timeouts }] }];
      return (await proxyTo(servers, HTTP2, { listeners })).proxy;
    },
    'inbound entry': async ({ address }, timeouts) => {
      const inbound = [{ ...FREE, ...HTTP2, app: address, timeouts }];
      return (await startSidecar({ inbound })).inbound[0];
    },
  };

  describe.each(Object.entries(PLACES))('by the time-outs of its %s', (_name, start) => {
    const messageAfter = async (timeouts) => {
      const address = await start(await http2Server((stream) => stream.resume()), timeouts);
      const { headers } = await send2(http2Client(address), GRPC, 'x');
      return decodeURIComponent(headers['grpc-message']);
    };

    test('waits for timeouts.idle, and not for the default of timeouts.headers', async () => {
      expect(await messageAfter({ idle: '150ms' })).toMatch(/no answer within 150ms/);
    });

    test('keeps to a timeouts.headers that is set', async () => {
      expect(await messageAfter({ headers: '50ms' })).toMatch(/no answer within 50ms/);
    });
  });

  test('is no failure of its backend when timeouts.idle ends it', async () => {
    const quiet = await http2Server((stream) => stream.resume());
    const { proxy, backends } = await proxyTo(quiet, { ...HTTP2, timeouts: { idle: '50ms' } });
    expect(statusOf(await send2(http2Client(proxy), GRPC, 'x'))).toBe(DEADLINE_EXCEEDED);
    expect(await backends()).toMatchObject([{ failures: 0 }]);
  });
});
