import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { http2Client, rawClient, send2 } from '../../support/clients.js';
import { filtered, GRPC, PLACES, skippingClock } from '../../support/filters.js';
import { deadAddress, http2Server, recordingServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const CHUNKED = { 'transfer-encoding': 'chunked' };
const HEAD = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n';

describe.each(PLACES)('on a %s', (place) => {
  test.each([0, 5, 1024 * 1024])(
    '%d bytes of unknown length arrive with a length',
    async (size) => {
      const mirror = await recordingServer();
      const route = { buffer: '1MiB', mirror: { upstream: 'mirror' } };
      const it = await filtered(route, { place, upstreams: { mirror } });
      const body = randomBytes(size);
      await it.ask('/', CHUNKED, { method: 'POST', body });
      await send2(http2Client(it.address), { ':method': 'POST' }, body);

      await eventually(() => expect(mirror.requests).toHaveLength(2));
      for (const { headers, body: got } of [...it.app.requests, ...mirror.requests]) {
        expect([headers['content-length'], headers['transfer-encoding']]).toEqual([
          String(size),
          undefined,
        ]);
        expect(got.equals(body)).toBe(true);
      }
      await it.settled();
      expect(await it.heldBytes()).toBe(0);
    },
  );
});

test('a larger body gets 413, unless it states its length', async () => {
  const it = await filtered({ buffer: '1KiB' });
  const post = { method: 'POST', body: 'x'.repeat(1025) };
  expect([await it.statusOf('/', CHUNKED, post), await it.statusOf('/', {}, post)]).toEqual([
    413, 200,
  ]);
  expect(it.app.requests).toHaveLength(1);
});

test('a client that expects 100 Continue gets it once, and trailers do not undo the length', async () => {
  const it = await filtered({ buffer: '1KiB' });
  const client = await rawClient(it.address, `${HEAD}Expect: 100-continue\r\nTrailer: A\r\n\r\n`);
  await client.receives(/^HTTP\/1.1 100 Continue\r\n\r\n$/);
  client.write('2\r\nhi\r\n0\r\nA: b\r\n\r\n');
  await client.receives(/^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200.*ok$/s);
  expect(it.app.requests[0].headers['content-length']).toBe('2');
});

test('a body that is cut reaches no backend, and is let go of', async () => {
  const it = await filtered({ buffer: '1KiB' });
  const client = await rawClient(it.address, `${HEAD}\r\n2\r\nhi\r\n`);
  await eventually(async () => expect(await it.heldBytes()).toBeGreaterThan(0));
  client.socket.end();
  await it.settled();
  expect([await it.heldBytes(), it.app.connections()]).toEqual([0, 0]);
});

test('when the room is used up, an upload that has stalled gives way to one that goes on', async () => {
  const clock = skippingClock();
  const it = await filtered({ buffer: '32MiB' }, { clock });
  const chunk = `${(25 << 20).toString(16)}\r\n${'x'.repeat(25 << 20)}\r\n`;
  const stalled = [];
  for (const count of [1, 2]) {
    stalled.push(await rawClient(it.address, `${HEAD}\r\n${chunk}`));
    await eventually(async () => expect(await it.heldBytes()).toBeGreaterThan(count * (25 << 20)));
  }
  clock.skip(2000);
  const last = await rawClient(it.address, `${HEAD}\r\n${chunk}0\r\n\r\n`);
  await last.receives(/^HTTP\/1.1 200/);
  await stalled[0].receives(/^HTTP\/1.1 503/);
});

test('the whole body goes to the next backend too', async () => {
  const app = await recordingServer();
  const listeners = [{ listen: '127.0.0.1:0', routes: [{ upstream: 'app', buffer: '1MiB' }] }];
  const upstreams = {
    app: { servers: [await deadAddress(), app.address], load: false, policy: 'round-robin' },
  };
  const { proxy } = await startSidecar({ listeners, upstreams });
  const session = http2Client(proxy);
  for (let i = 0; i < 2; i++) await send2(session, { ':method': 'POST' }, 'x'.repeat(500_000));
  expect(app.requests.map(({ body }) => body.length)).toEqual([500_000, 500_000]);
});

test('a gRPC call streams', async () => {
  const app = await http2Server((stream) =>
    stream.respond({ 'grpc-status': '5' }, { endStream: true }),
  );
  const it = await filtered({ buffer: '1KiB' }, { app });
  const [headers] = await once(
    http2Client(it.address)
      .request(GRPC)
      .on('error', () => undefined),
    'response',
  );
  expect(headers['grpc-status']).toBe('5');
});
