import { once } from 'node:events';
import { constants } from 'node:http2';
import { http2Client, rawClient } from '../../support/clients.js';
import { http2Server, httpServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

async function holding(halfCloseGrace, upstream = {}) {
  const held = gate();
  const backend = await httpServer((request, response) =>
    held.open({ request: request.resume(), response }),
  );
  const sidecar = await proxyTo(backend, upstream, { limits: { halfCloseGrace } });
  /** The backend's connection closes, and the backend is not blamed. */
  const cancelled = async () => {
    await eventually(() => expect(backend.sockets.size).toBe(0));
    await sidecar.settled();
    expect(await sidecar.backends()).toMatchObject([{ failures: 0 }]);
  };
  return { ...sidecar, held: held.opened, cancelled };
}

test('a half-closed client gets its answer', async () => {
  const { proxy, held } = await holding('1h');
  const client = await rawClient(proxy);
  client.socket.end(GET);
  (await held).response.end('late');
  expect(await client.closed).toMatch(/late$/);
});

test('a reset cancels the request at once', async () => {
  const { proxy, held, cancelled, metrics } = await holding('1h');
  const client = await rawClient(proxy, GET);
  await held;
  client.socket.resetAndDestroy();
  await cancelled();
  expect(await metrics()).toContain('plimsoll_requests_total{upstream="orders",code="499"} 1');
});

test("a FIN after the answer's head cancels it at once", async () => {
  const { proxy, held, cancelled } = await holding('1h');
  const client = await rawClient(proxy, GET);
  (await held).response.flushHeaders();
  await client.receives(/200/);
  client.socket.end();
  await cancelled();
});

test('an earlier FIN cancels it when the grace is over', async () => {
  const { proxy, held, cancelled } = await holding('20ms');
  const client = await rawClient(proxy, GET);
  await held;
  client.socket.end();
  await cancelled();
});

test('a client that left within the grace is found out, even if the stream stays quiet', async () => {
  const { proxy, held, cancelled } = await holding('300ms');
  const client = await rawClient(proxy, GET);
  const { response } = await held;
  client.socket.destroy();
  setTimeout(() => response.flushHeaders(), 20);
  await cancelled();
});

test('pipelined requests are all cancelled', async () => {
  const { proxy, backends, cancelled } = await holding('1h');
  const client = await rawClient(proxy, GET.repeat(3));
  await eventually(async () => expect(await backends()).toMatchObject([{ inFlight: 3 }]));
  client.socket.resetAndDestroy();
  await cancelled();
});

describe('a cut upload never looks whole to the backend', () => {
  const CHUNK = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n';

  test('from HTTP/1.1', async () => {
    const { proxy, held, cancelled } = await holding('1h');
    const client = await rawClient(proxy, CHUNK);
    const { request } = await held;
    client.socket.end();
    await cancelled();
    expect(request.complete).toBe(false);
  });

  test.each([
    ['a cancelled stream', (stream) => stream.close(constants.NGHTTP2_CANCEL)],
    ['a reset with no error', (stream) => stream.destroy()],
    ['a lost connection', (stream) => stream.session.destroy()],
  ])('from HTTP/2, after %s', async (_name, leave) => {
    const { proxy, held, cancelled } = await holding('1h');
    const stream = http2Client(proxy).request({ ':method': 'POST' }, { waitForTrailers: true });
    stream
      .on('error', () => undefined)
      .on('wantTrailers', () => undefined)
      .write('x');
    const { request } = await held;
    leave(stream);
    await cancelled();
    expect(request.complete).toBe(false);
  });

  test('to HTTP/2, where it is a reset and no END_STREAM', async () => {
    const arrived = gate();
    const backend = await http2Server((stream) => arrived.open({ stream }));
    const client = await rawClient((await proxyTo(backend, { protocol: 'http2' })).proxy, CHUNK);
    const { stream } = await arrived.opened;
    let endedFirst = false;
    stream.resume().on('end', () => (endedFirst = !stream.closed));
    client.socket.end();
    await once(stream, 'close');
    expect({ endedFirst, code: stream.rstCode }).toEqual({
      endedFirst: false,
      code: constants.NGHTTP2_CANCEL,
    });
  });

  test('a client that stalls gets 408 after timeouts.idle', async () => {
    const { proxy, settled } = await holding('1h', { timeouts: { idle: '50ms' } });
    const client = await rawClient(proxy, CHUNK);
    await client.receives(/^HTTP\/1.1 408/);
    await settled();
  });
});
