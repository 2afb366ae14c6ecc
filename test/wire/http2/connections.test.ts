import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:http2';
import { createServer } from 'node:net';
import { http2Client, rawClient, readStream, send2 } from '../../support/clients.js';
import { unreliableLink } from '../../support/link.js';
import { FakeClock } from '../../support/runtime.js';
import { http2Server, httpServer, serve } from '../../support/servers.js';
import { proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const HTTP2 = { protocol: 'http2' };
const HELD = { ':path': '/held' };

/** Answers at once but on `/held`, where it sends a head and leaves the rest to the test. */
async function holdingBackend(options?) {
  const held = [];
  const backend = await http2Server((stream, headers) => {
    stream.respond({ ':status': 200 });
    if (headers[':path'] === '/held') held.push(stream);
    else stream.resume().end('ok');
  }, options);
  return { ...backend, held };
}

describe('a connection to a backend that hears nothing', () => {
  async function withOpenStream() {
    const [backend, clock] = [await holdingBackend(), new FakeClock()];
    const seen = { ping: 0, remoteSettings: 0 };
    backend.server.on('session', (session) => {
      for (const event of Object.keys(seen)) session.on(event, () => seen[event]++);
    });
    const link = await unreliableLink(backend);
    const orders = { servers: [link.address], load: false, timeouts: { connect: '1h' }, ...HTTP2 };
    const { proxy, reload } = await startSidecar({ upstreams: { orders } }, { clock });
    const session = http2Client(proxy);
    const stream = session.request(HELD);
    const answer = readStream(stream);
    await once(stream, 'response');
    /** One look at the connection for each five seconds. */
    const pass = async (seconds) => {
      for (let i = 0; i < seconds; i += 5) await clock.advance(5000);
    };
    const depart = () =>
      reload({ upstreams: { orders: { ...orders, servers: [backend.address] } } });
    return { backend, link, session, answer, seen, pass, depart };
  }

  test('is replaced within 15 s, and its calls end once the new one has shown it dead', async () => {
    const { link, session, answer, pass } = await withOpenStream();
    link.hold('near');
    link.hold('far');

    await pass(15);
    expect((await send2(session)).body).toBe('ok');
    await pass(5);

    expect((await answer).reset).not.toBe(0);
    expect(link.connections()).toBe(2);
  });

  test('keeps its calls while the whole backend is stalled', async () => {
    const { backend, link, answer, pass } = await withOpenStream();
    // New connections are taken, and hear nothing either.
    backend.server.removeAllListeners('connection');
    backend.server.on('connection', (socket) => backend.sockets.add(socket));
    const release = link.hold('far');

    await pass(60);
    release();
    backend.held[0].end('late');

    expect(await answer).toMatchObject({ body: 'late', reset: 0 });
  });

  test('ends its calls once a backend that is wholly silent has left the set', async () => {
    const { backend, link, answer, pass, depart } = await withOpenStream();
    backend.server.removeAllListeners('connection');
    backend.server.on('connection', (socket) => backend.sockets.add(socket));
    link.hold('far');
    await pass(30);

    await depart();
    await pass(5);

    expect((await answer).reset).not.toBe(0);
  });

  test('is not one whose backend has left the set, and still answers probes', async () => {
    const { backend, answer, seen, pass, depart } = await withOpenStream();
    await depart();
    await pass(10);
    await eventually(() => expect(seen.remoteSettings).toBe(2));
    backend.held[0].end('done');
    expect(await answer).toMatchObject({ body: 'done', reset: 0 });
  });

  test('is probed without a ping, which a gRPC server would hold against it', async () => {
    const { backend, answer, seen, pass } = await withOpenStream();
    await pass(10);
    await eventually(() => expect(seen).toEqual({ ping: 0, remoteSettings: 2 }));
    backend.held[0].end('done');
    expect(await answer).toMatchObject({ body: 'done', reset: 0 });
  });
});

describe('an answer that a slow client has not read when the backend closes the connection', () => {
  const BODY = randomBytes(200_000);

  async function readLate(isWhole) {
    const backend = await http2Server((stream, headers) => {
      const { session } = stream;
      stream.respond({ ':status': 200 }, { waitForTrailers: headers[':path'] === '/held' });
      if (headers[':path'] !== '/held') return stream.end();
      stream.on('wantTrailers', () => {
        if (isWhole) stream.sendTrailers({ 'grpc-status': '0' });
        // Once the ping is answered, all of it has arrived.
        setImmediate(() => session.ping(() => [...backend.sockets][0].destroy()));
      });
      stream.end(BODY);
    });
    const session = http2Client((await proxyTo(backend, HTTP2)).proxy);
    const stream = session.request({ ...HELD, te: 'trailers' }).pause();
    const answer = readStream(stream);
    await once(stream, 'response');
    await eventually(async () => {
      await send2(session);
      expect(backend.connections()).toBe(2);
    });
    stream.resume();
    return answer;
  }

  test('arrives whole, with its trailers', async () => {
    const { bytes, trailers, reset } = await readLate(true);
    expect(reset).toBe(0);
    expect(bytes.equals(BODY)).toBe(true);
    expect(trailers).toMatchObject({ 'grpc-status': '0' });
  });

  test('is cut if it had not ended', async () => {
    expect((await readLate(false)).reset).not.toBe(0);
  });
});

describe('thousands of cancellations', () => {
  async function cancel(count, atOnce, session) {
    for (let done = 0; done < count; done += atOnce) {
      const streams = Array.from({ length: atOnce }, () => session.request(HELD));
      const ended = streams.map(readStream);
      await Promise.all(
        streams.map((each, i) =>
          Promise.race([ended[i], new Promise((go) => each.on('response', go))]),
        ),
      );
      for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL);
      await Promise.all(ended);
    }
  }

  test.each([50, 990])('harm no other call on either connection, %d at a time', async (atOnce) => {
    const backend = await holdingBackend();
    const { proxy } = await proxyTo(backend, HTTP2);
    const session = http2Client(proxy);
    const codes = new Set();
    session.on('goaway', (code) => codes.add(code));
    const bystander = send2(session, HELD);
    await eventually(() => expect(backend.held).toHaveLength(1));

    await cancel(2900, atOnce, session);

    backend.held[0].end('unharmed');
    expect(await bystander).toMatchObject({ body: 'unharmed', reset: 0 });
    expect([...codes]).toEqual([]);
  });

  test('are still bounded, for a client that heeds no GOAWAY', async () => {
    const backend = await holdingBackend();
    const { proxy, metrics, settled } = await proxyTo(backend, HTTP2);
    const link = await unreliableLink(proxy);
    const session = http2Client(link.address);
    await send2(session);
    link.hold('far');

    for (let i = 0; i < 3000 && !session.destroyed; i++) {
      const stream = session.request(HELD).on('error', () => undefined);
      await new Promise((resolve) => setImmediate(resolve));
      stream.close(constants.NGHTTP2_CANCEL);
    }

    await settled();
    const counts = (await metrics()).matchAll(/^plimsoll_requests_total\S+ (\d+)/gm);
    const served = [...counts].reduce((sum, [, count]) => sum + Number(count), 0);
    expect(served).toBeGreaterThan(500);
    expect(served).toBeLessThan(2000);
  });
});

describe('a breach of the protocol', () => {
  const frame = (type, flags, stream, hex = '') =>
    Buffer.from([0, 0, hex.length / 2, type, flags, 0, 0, 0, stream, ...Buffer.from(hex, 'hex')]);
  const SETTINGS = frame(4, 0, 0);
  /** Padding that is longer than its frame. */
  const BAD_DATA = frame(0, 8, 1, '0900');

  test('by a client ends its connection and its requests, though it stays', async () => {
    const requests = [];
    const { proxy } = await proxyTo(await httpServer((request) => requests.push(request)));
    const client = await rawClient(proxy, 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    // POST / for the host "a".
    client.socket.write(Buffer.concat([SETTINGS, frame(1, 4, 1, '838684010161')]));
    await eventually(() => expect(requests).toHaveLength(1));

    client.socket.write(BAD_DATA);

    await eventually(() => expect(requests[0].socket.destroyed).toBe(true));
    await eventually(() => expect(client.socket.readableEnded).toBe(true));
  });

  test('by a backend fails its calls and ends that connection, though it stays', async () => {
    const answer = Buffer.concat([frame(1, 4, 1, '88'), BAD_DATA]);
    const backend = await serve(
      createServer({ allowHalfOpen: true }, (socket) => {
        socket.write(SETTINGS);
        // Huffman coding would make this value longer, so it comes as it is.
        socket.on('data', (bytes) => bytes.includes('^^^^') && socket.write(answer));
      }),
    );
    const { proxy } = await proxyTo(backend, HTTP2);
    const stream = http2Client(proxy).request({ 'x-a': '^^^^' }, { endStream: true });
    const ended = readStream(stream);
    await once(stream, 'response');

    expect((await ended).reset).not.toBe(0);
    const next = http2Client(proxy).request({ 'x-a': '^^^^' }, { endStream: true });
    await once(
      next.on('error', () => undefined),
      'response',
    );
    expect(backend.connections()).toBe(2);
  });
});

test('a stop serves the streams that were already on their way', async () => {
  const { proxy, sidecar } = await proxyTo(
    await httpServer((request, response) => request.pipe(response)),
  );
  const link = await unreliableLink(proxy);
  const session = http2Client(link.address);
  await send2(session);
  const release = link.hold('far');

  const stopped = sidecar.stop();
  await eventually(() => expect(link.waiting('far')).toBeGreaterThan(0));
  const body = 'x'.repeat(200_000);
  const stream = session.request({ ':method': 'POST' }).end(body);
  const answer = readStream(stream);
  await new Promise((resolve) => setImmediate(resolve));
  const goaway = once(session, 'goaway');
  release();

  expect((await goaway)[1]).toBe(2 ** 31 - 1);
  expect(await answer).toMatchObject({ body, reset: 0 });
  await stopped;
});

describe('a large POST that a backend refuses unprocessed', () => {
  async function refusedOnce(size, upstream = {}) {
    let streams = 0;
    const backend = await http2Server((stream) => {
      let bytes = 0;
      const refuses = streams++ === 0;
      stream.on('data', (chunk) => {
        if ((bytes += chunk.length) < size) return;
        if (refuses) return stream.close(constants.NGHTTP2_REFUSED_STREAM);
        stream.respond({ ':status': 200 });
        stream.end(String(bytes));
      });
    });
    const { proxy } = await proxyTo(backend, { ...HTTP2, ...upstream });
    return send2(http2Client(proxy), { ':method': 'POST' }, Buffer.alloc(size));
  }

  test('is sent again, whole', async () => {
    expect(await refusedOnce(3 << 20)).toMatchObject({ status: 200, body: String(3 << 20) });
  });

  test('is not, beyond retry.maxBody', async () => {
    expect((await refusedOnce(200_000, { retry: { maxBody: '100kB' } })).status).toBe(502);
  });
});
