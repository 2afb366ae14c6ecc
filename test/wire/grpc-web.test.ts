import { http2Client, send, send2 } from '../support/clients.js';
import { filtered, GRPC, PLACES } from '../support/filters.js';
import { MESSAGE } from '../support/grpc.js';
import { deadAddress, recordingServer } from '../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../support/sidecar.js';

const WEB = 'application/grpc-web+proto';
const call = (address, type = WEB, more = {}) =>
  send(address, '/a.B/C', {
    method: 'POST',
    body: MESSAGE,
    headers: { 'content-type': type, ...more },
  });

describe.each(PLACES)('on a %s', (place) => {
  test.each([
    [WEB, WEB],
    ['application/grpc-web', 'application/grpc-web'],
    ['application/grpc-web-text', 'application/grpc-web-text'],
    ['application/grpc-web-text+proto; charset=utf-8', 'application/grpc-web-text+proto'],
  ])('a refusal reaches a client of %s as a status', async (type, answered) => {
    const it = await filtered({ rateLimit: { rate: '1/h' } }, { place });
    expect((await call(it.address, type)).body).toBe('ok');
    const headers = {
      'content-type': answered,
      'grpc-status': '8',
      'retry-after': expect.any(String),
    };
    const refusal = { status: 200, body: '', headers };
    expect(await call(it.address, type)).toMatchObject(refusal);
    expect(
      await send2(http2Client(it.address), { ...GRPC, 'content-type': type }, MESSAGE),
    ).toMatchObject(refusal);
  });

  test.each([
    ['a backend that is not there', { errors: { 502: { body: 'page' } } }, '14'],
    ['respond', { respond: { status: 403, body: 'no' } }, '7'],
  ])('so does that of %s, with no page', async (_name, route, status) => {
    const it = await filtered(route, { place, app: { address: await deadAddress() } });
    expect(await call(it.address)).toMatchObject({
      status: 200,
      body: '',
      headers: { 'grpc-status': status, 'grpc-message': expect.stringMatching(/^plimsoll: /) },
    });
  });

  test('a page of an origin that cors allows may read it, and no other', async () => {
    const cors = { origins: ['https://shop.example'], exposeHeaders: ['x-id'] };
    const it = await filtered({ cors, maxBody: '1B' }, { place });
    const headersFor = async (origin) => (await call(it.address, WEB, { origin })).headers;
    expect(await headersFor('https://shop.example')).toMatchObject({
      'access-control-allow-origin': 'https://shop.example',
      'access-control-expose-headers': 'grpc-status, grpc-message, x-id',
    });
    expect(await headersFor('https://other.example')).not.toHaveProperty(
      'access-control-allow-origin',
    );
  });
});

test('a type that only begins like it gets a plain refusal', async () => {
  const { proxy } = await proxyTo(await deadAddress());
  expect((await call(proxy, 'application/grpc-webby')).status).toBe(502);
});

describe('from a pod whose app is down', () => {
  const podOf = async (app, more) =>
    (await startSidecar({ inbound: [{ ...FREE, app, ...more }] })).inbound[0];

  test('a call goes on to another', async () => {
    const pods = [await podOf(await deadAddress()), await recordingServer()];
    const { proxy, backends } = await proxyTo(pods, { policy: 'round-robin' });
    for (let i = 0; i < 2; i++) expect((await call(proxy)).body).toBe('ok');
    expect((await backends())[0].failures).toBeGreaterThan(0);
  });

  test('the client gets a status if there is no other', async () => {
    const { proxy } = await proxyTo(await podOf(await deadAddress()));
    expect(await call(proxy)).toMatchObject({ status: 200, headers: { 'grpc-status': '14' } });
  });

  test('a refusal counts among its failures, though it is a 200', async () => {
    const pod = await podOf(await deadAddress(), { routes: [{ respond: { status: 503 } }] });
    const { proxy, backends } = await proxyTo(pod);
    expect(await call(proxy)).toMatchObject({ status: 200, headers: { 'grpc-status': '14' } });
    expect(await backends()).toMatchObject([{ failures: 1 }]);
  });
});
