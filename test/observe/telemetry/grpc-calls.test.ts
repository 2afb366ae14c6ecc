// However a gRPC call ends, it is counted and logged under the status that its client is left with.
import { once } from 'node:events';
import { constants } from 'node:http2';
import { http2Client, send, send2 } from '../../support/clients.js';
import { filtered, GRPC, PLACES, skippingClock } from '../../support/filters.js';
import { endCall, grpcServer, MESSAGE } from '../../support/grpc.js';
import { deadAddress, http2Server } from '../../support/servers.js';
import { eventually, gate } from '../../support/wait.js';

const inHead = (headers) => (stream) => stream.resume().respond(headers, { endStream: true });
const inTrailers = (status) => (stream) => endCall(stream, status);

function begin(stream, then) {
  stream.resume().respond({ ':status': 200 }, { waitForTrailers: true });
  stream.write(MESSAGE, then);
}

describe.each(PLACES)('on a %s', (place) => {
  const upstreamOf = ({ app }) =>
    place === 'inbound' ? `inbound:${app.address.split(':')[1]}` : 'app';
  const front = (app, routes = [], more = {}) =>
    filtered(routes, { app, place, log: { access: true }, ...more });
  const call = (it, headers) => send2(http2Client(it.address), { ...GRPC, ...headers }, MESSAGE);
  const seriesOf = async (it) => (await it.metrics()).match(/^plimsoll_grpc_calls_total.*/gm);

  const expectOne = (it, code) =>
    eventually(async () => {
      expect(await seriesOf(it)).toEqual([
        `plimsoll_grpc_calls_total{upstream="${upstreamOf(it)}",grpc_code="${code}"} 1`,
      ]);
      expect(it.logs.filter(({ msg }) => msg === 'request')).toMatchObject([{ grpcCode: code }]);
    });

  test.each([
    ['OK in its trailers', 'OK', inTrailers('0')],
    ['an error in its trailers', 'INTERNAL', inTrailers('13')],
    ['an error in its head', 'NOT_FOUND', inHead({ 'grpc-status': '5' })],
    ['OK in its head', 'OK', inHead({ 'grpc-status': '0' })],
    ['a number that gRPC does not define', 'UNKNOWN', inTrailers('100')],
    ['a status that is no number', 'UNKNOWN', inTrailers('constructor')],
    ['a 200 and no status', 'UNKNOWN', inHead({ ':status': 200 })],
    ['a 404 and no status', 'UNIMPLEMENTED', inHead({ ':status': 404 })],
    ['a 500 and no status', 'UNKNOWN', inHead({ ':status': 500 })],
    ['a 429 and no status', 'UNAVAILABLE', inHead({ ':status': 429 })],
    ['a 415 and a status', 'INVALID_ARGUMENT', inHead({ ':status': 415, 'grpc-status': '3' })],
    [
      'a reset',
      'RESOURCE_EXHAUSTED',
      (stream) => stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM),
    ],
    ['a lost connection', 'UNAVAILABLE', (stream) => begin(stream, () => stream.session.destroy())],
  ])('an answer with %s is %s', async (_name, code, onStream) => {
    const it = await front(await http2Server(onStream));
    await call(it);
    await expectOne(it, code);
  });

  test('a backend that is not there is UNAVAILABLE', async () => {
    const it = await front({ address: await deadAddress() });
    await call(it);
    await expectOne(it, 'UNAVAILABLE');
  });

  test("a filter's refusal is its status", async () => {
    const it = await front(await grpcServer(), { maxBody: '1B' });
    await call(it, { 'content-length': MESSAGE.length });
    await expectOne(it, 'RESOURCE_EXHAUSTED');
  });

  test('a deadline that passes is DEADLINE_EXCEEDED', async () => {
    const it = await front(await http2Server((stream) => stream.resume()));
    await call(it, { 'grpc-timeout': '20m' });
    await expectOne(it, 'DEADLINE_EXCEEDED');
  });

  test.each([
    ['before its answer', 'CANCELLED', false, 0],
    ['in mid-stream', 'CANCELLED', true, 0],
    ['at its deadline', 'DEADLINE_EXCEEDED', false, 3_600_000],
  ])('a call that its client cancels %s is %s', async (_name, code, isAnswered, skipMs) => {
    const [arrived, clock] = [gate(), skippingClock()];
    const app = await http2Server((stream) => (isAnswered ? begin(stream) : arrived.open()));
    const it = await front(app, [], { clock });
    const stream = http2Client(it.address).request({ ...GRPC, 'grpc-timeout': '1H' });
    stream.on('error', () => undefined).end(MESSAGE);
    await (isAnswered ? once(stream, 'data') : arrived.opened);
    clock.skip(skipMs);
    stream.close(constants.NGHTTP2_CANCEL);
    await expectOne(it, code);
  });

  test("a mirror's answer is not the call's", async () => {
    const [app, shadow] = [await grpcServer('0'), await grpcServer('13')];
    const it = await front(app, { mirror: { upstream: 'shadow' } }, { upstreams: { shadow } });
    await call(it);
    await eventually(async () => expect(await it.metrics()).toContain('event="answered"} 1'));
    await expectOne(it, 'OK');
  });

  test('requests_total has its HTTP status, and other requests are no calls', async () => {
    const it = await front({ ...(await grpcServer('13')), protocol: 'http2' });
    await send(it.address);
    await call(it, { 'content-type': 'application/grpc-web' });
    expect(await seriesOf(it)).toBeNull();
    await call(it);
    expect(await it.metrics()).toContain(
      `requests_total{upstream="${upstreamOf(it)}",code="200"} 3`,
    );
  });
});
