import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { Duplex } from 'node:stream';
import { http2Client, rawClient, readStream, send, send2 } from '../../support/clients.js';
import {
  deadAddress,
  http2Server,
  httpServer,
  rawServer,
  recordingServer,
  serve,
} from '../../support/servers.js';
import { unreliableLink } from '../../support/link.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const GRPC = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
const HTTP2 = { protocol: 'http2' };

function answer(stream, body = 'ok') {
  stream.respond({ ':status': 200 });
  stream.resume().end(body);
}

function echo(request, response) {
  response.setHeader('Set-Cookie', ['a=1', 'b=2']);
  response.setHeader(
    'X-Seen',
    `${request.method} ${request.url} ${request.authority ?? request.headers.host}`,
  );
  request.on('end', () => response.addTrailers({ 'x-sum': request.trailers['x-sum'] }));
  request.pipe(response);
}

describe.each([
  ['http1', () => httpServer(echo)],
  ['http2', () => serve(createServer(echo))],
])('to an %s backend', (protocol, startBackend) => {
  const body = randomBytes(3 << 20);
  const seen = { 'x-seen': 'PUT //a%zz?b shop', 'set-cookie': ['a=1', 'b=2'] };

  test('from HTTP/2: fields, a large body and trailers, both ways', async () => {
    const { proxy, settled } = await proxyTo(await startBackend(), { protocol });
    const stream = http2Client(proxy).request(
      { ':method': 'PUT', ':path': '//a%zz?b', ':authority': 'shop' },
      { waitForTrailers: true },
    );
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '7' })).end(body);
    const { bytes, ...rest } = await readStream(stream);
    expect(bytes.equals(body)).toBe(true);
    expect({ ...rest, body: '' }).toMatchObject({
      status: 200,
      headers: seen,
      trailers: { 'x-sum': '7' },
      reset: 0,
    });
    await settled();
  });

  test('from HTTP/1.1: the same', async () => {
    const { proxy } = await proxyTo(await startBackend(), { protocol });
    const client = await rawClient(proxy);
    client.write(
      'PUT //a%zz?b HTTP/1.1\r\nHost: shop\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n',
    );
    await client.receives(
      /set-cookie: a=1\r\nset-cookie: b=2\r\nx-seen: PUT \/\/a%zz\?b shop\r\n.*hi\r\n0\r\nx-sum: 7\r\n\r\n$/is,
    );
  });
});

test('a preface that arrives byte by byte is still HTTP/2', async () => {
  const { proxy } = await proxyTo(await recordingServer());
  const client = await rawClient(proxy);
  for (const byte of 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n') {
    await new Promise((resolve) => client.socket.write(byte, () => setImmediate(resolve)));
  }
  await eventually(() => expect(client.text[3]).toBe('\x04'));
});

test.each([undefined, { 'x-sum': '7' }])(
  'a body that ends in the same read as the preface is whole, with trailers %j',
  async (trailers) => {
    const backend = await recordingServer();
    const { proxy } = await proxyTo(backend);
    // Holds the client's first bytes back until its request is complete.
    const chunks = [];
    const wire = new Duplex({
      read: () => undefined,
      write: (chunk, _encoding, done) => done(void chunks.push(chunk)),
    });
    const stream = http2Client(proxy, { createConnection: () => wire }).request(
      { ':method': 'POST' },
      { waitForTrailers: !!trailers },
    );
    stream
      .on('error', () => undefined)
      .on('wantTrailers', () => stream.sendTrailers(trailers))
      .end('abc');
    await eventually(() => expect(stream.state.localClose).toBe(1));
    await new Promise((resolve) => setImmediate(resolve));

    (await rawClient(proxy)).socket.write(Buffer.concat(chunks));
    await eventually(() =>
      expect(backend.requests).toMatchObject([
        { body: Buffer.from('abc'), rawTrailers: Object.entries(trailers ?? {}).flat() },
      ]),
    );
  },
);

test.each([3, 1 << 20])(
  'a backend that accepts early still gets the last %d bytes, and their end',
  async (size) => {
    const upload = gate();
    const backend = await http2Server((stream) => {
      stream.respond({ ':status': 202 }, { endStream: true });
      upload.open(readStream(stream));
    });
    const { proxy, settled } = await proxyTo(backend, HTTP2);
    const stream = http2Client(proxy).request({ ':method': 'POST' });
    stream.resume().write('x');
    await once(stream, 'end');
    stream.end(Buffer.alloc(size));
    const { bytes, reset } = await upload.opened;
    expect([bytes.length, reset]).toEqual([1 + size, 0]);
    await settled();
  },
);

test.each([
  [5, 200],
  [100, 502],
])('%d refusals of a stream in a row end in %d', async (refusals, status) => {
  let streams = 0;
  const backend = await http2Server((stream) =>
    streams++ < refusals ? stream.close(constants.NGHTTP2_REFUSED_STREAM) : answer(stream),
  );
  const { proxy } = await proxyTo(backend, HTTP2);
  expect((await send(proxy, '/', { method: 'POST', body: 'x' })).status).toBe(status);
});

test('the streams of one connection spread over all backends', async () => {
  const backends = await Promise.all(
    ['a', 'b', 'c'].map((name) => http2Server((stream) => answer(stream, name))),
  );
  const session = http2Client((await proxyTo(backends, HTTP2)).proxy);
  const answers = await Promise.all(Array.from({ length: 60 }, () => send2(session)));
  expect(new Set(answers.map(({ body }) => body))).toEqual(new Set(['a', 'b', 'c']));
  expect(backends.map((backend) => backend.connections())).toEqual([1, 1, 1]);
});

test('cookies are joined for HTTP/1.1, and HEAD and 204 have no body', async () => {
  const backend = await recordingServer('', ({ url }, response) =>
    response.writeHead(url === '/' ? 200 : 204).end('ok'),
  );
  const session = http2Client((await proxyTo(backend)).proxy);
  expect(await send2(session, { ':method': 'HEAD', cookie: ['a=1', 'b=2'] })).toMatchObject({
    status: 200,
    body: '',
    reset: 0,
  });
  expect(await send2(session, { ':path': '/none' })).toMatchObject({ status: 204, reset: 0 });
  expect(backend.requests[0].rawHeaders).toContain('a=1; b=2');
});

test('a repeated field passes as the lines that it is', async () => {
  const backend = await httpServer((_request, response) =>
    response.setHeader('ETag', ['"a"', '"b"']).end(),
  );
  const stream = http2Client((await proxyTo(backend)).proxy).request();
  const [, , raw] = await once(stream.resume(), 'response');
  expect(raw.join(' ')).toContain('etag "a" etag "b"');
});

test('hundreds of fields pass, and a head over 64 KiB gets 431', async () => {
  const backend = await recordingServer();
  const session = http2Client((await proxyTo(backend)).proxy, {
    maxSendHeaderBlockLength: 1 << 20,
  });
  const fields = (count) =>
    Object.fromEntries(Array.from({ length: count }, (_, i) => [`x-${i}`, 'x'.repeat(100)]));
  expect((await send2(session, fields(550))).status).toBe(200);
  expect((await send2(session, fields(700))).status).toBe(431);
  expect(backend.requests).toHaveLength(1);
});

test('a refusal in mid-upload arrives whole, and ends the stream', async () => {
  const backend = await httpServer((_request, response) => response.writeHead(413).end('big'));
  const { proxy, settled } = await proxyTo(backend);
  const stream = http2Client(proxy).request({ ':method': 'POST' });
  stream.write('the start');
  expect(await readStream(stream)).toMatchObject({ status: 413, body: 'big', reset: 0 });
  await settled();
});

test('Expect: 100-continue reaches an HTTP/2 backend and comes back', async () => {
  const { proxy } = await proxyTo(
    await serve(createServer((request, response) => request.pipe(response))),
    HTTP2,
  );
  const stream = http2Client(proxy).request({ ':method': 'POST', expect: '100-continue' });
  await once(stream, 'continue');
  expect((await readStream(stream.end('body'))).body).toBe('body');
});

test("beyond a backend's stream limit, another connection opens", async () => {
  const waiting = [];
  const backend = await http2Server(
    (stream) => waiting.push(stream) === 6 && waiting.forEach((each) => answer(each)),
    { settings: { maxConcurrentStreams: 2 } },
  );
  const { proxy } = await proxyTo(backend, HTTP2);
  const answers = await Promise.all(
    Array.from({ length: 6 }, () => send(proxy, '/', { method: 'POST', body: 'x' })),
  );
  expect(answers.map(({ status }) => status)).toEqual(Array(6).fill(200));
  expect(backend.connections()).toBe(3);
});

test('after GOAWAY a stream under way finishes, and new ones take a new connection', async () => {
  const held = gate();
  const backend = await http2Server((stream, headers) =>
    headers[':path'] === '/held' ? held.open({ stream }) : answer(stream),
  );
  const { proxy } = await proxyTo(backend, HTTP2);
  const first = send(proxy, '/held');
  const { stream } = await held.opened;
  stream.session.close();
  expect((await send(proxy, '/', { method: 'POST', body: 'x' })).body).toBe('ok');
  answer(stream, 'finished');
  expect((await first).body).toBe('finished');
});

test('a refused stream is sent again, POST or not', async () => {
  let streams = 0;
  const backend = await http2Server((stream) => {
    if (streams++ === 0) return stream.close(constants.NGHTTP2_REFUSED_STREAM);
    stream.respond({ ':status': 200 });
    stream.pipe(stream);
  });
  const { proxy } = await proxyTo(backend, HTTP2);
  expect((await send(proxy, '/', { method: 'POST', body: 'once' })).body).toBe('once');
});

test('a backend that does not speak HTTP/2 is a 502 that says so', async () => {
  const { proxy } = await proxyTo(await recordingServer(), HTTP2);
  expect(await send(proxy)).toMatchObject({
    status: 502,
    body: expect.stringContaining('does not speak HTTP/2'),
  });
});

test.each([
  ['announced', { trailer: 'x-sum' }],
  ['there as soon as its head', {}],
])(
  "a request's trailers reach HTTP/1.1 though it has a length, if they are %s",
  async (_how, announcement) => {
    const backend = await recordingServer();
    const link = await unreliableLink((await proxyTo(backend)).proxy);
    const session = http2Client(link.address);
    await send2(session);
    const headers = { ':method': 'POST', 'content-length': 2, ...announcement };
    const release = announcement.trailer ? undefined : link.hold('near');
    const stream = session.request(headers, { waitForTrailers: true }).end('hi');
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '7' }));
    const answer = readStream(stream);
    if (release) await eventually(() => expect(stream.state.localClose).toBe(1)).then(release);
    await answer;
    expect(backend.requests[1]).toMatchObject({
      body: Buffer.from('hi'),
      rawTrailers: ['x-sum', '7'],
    });
  },
);

test.each([
  '205 Reset\r\nContent-Length: 0\r\n\r\n',
  '205 Reset\r\nContent-Length: 2\r\n\r\nok',
  '205 Reset\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
  '204 None\r\nContent-Length: 2\r\n\r\n',
])('%j reaches an HTTP/2 client', async (answer) => {
  const { proxy, settled } = await proxyTo(
    await rawServer((socket) => socket.write(`HTTP/1.1 ${answer}`)),
  );
  expect(await send2(http2Client(proxy))).toMatchObject({
    status: parseInt(answer),
    body: '',
    reset: 0,
  });
  await settled();
});

test('a 205 from HTTP/2 states a length of zero in HTTP/1.1', async () => {
  const { proxy } = await proxyTo(
    await http2Server((stream) => stream.respond({ ':status': 205 })),
    HTTP2,
  );
  expect(await send(proxy)).toMatchObject({ status: 205, headers: { 'content-length': '0' } });
});

describe('gRPC', () => {
  test.each([
    ['INTERNAL_ERROR', '13'],
    ['PROTOCOL_ERROR', '13'],
    ['CANCEL', '1'],
    ['ENHANCE_YOUR_CALM', '8'],
    ['INADEQUATE_SECURITY', '7'],
  ])("a backend's reset with %s is status %s", async (code, status) => {
    const backend = await http2Server((stream) => stream.close(constants[`NGHTTP2_${code}`]));
    const { headers } = await send2(http2Client((await proxyTo(backend, HTTP2)).proxy), GRPC, 'x');
    expect(headers['grpc-status']).toBe(status);
  });

  test('a backend lost in mid-message is UNAVAILABLE after the last whole one', async () => {
    const whole = '\0\0\0\0\x05whole';
    const lost = gate();
    const backend = await http2Server((stream) => {
      stream.respond({ ':status': 200, 'content-type': 'application/grpc' });
      stream.write(`${whole}\0\0\0\0\x09half`);
      void lost.opened.then(() => backend.sockets.forEach((socket) => socket.resetAndDestroy()));
    });
    const stream = http2Client((await proxyTo(backend, HTTP2)).proxy).request(GRPC);
    const answer = readStream(stream.end('x').once('data', lost.open));
    expect(await answer).toMatchObject({
      body: whole,
      trailers: { 'grpc-status': '14' },
      reset: 0,
    });
  });

  test('metadata with a space at its end passes, trimmed', async () => {
    const backend = await http2Server((stream, headers) =>
      stream.respond(
        { ':status': 200, 'x-back': `${headers['x-there']} and back ` },
        { endStream: true },
      ),
    );
    const session = http2Client((await proxyTo(backend, HTTP2)).proxy);
    const { headers } = await send2(session, { ...GRPC, 'x-there': 'there ' }, 'x');
    expect(headers['x-back']).toBe('there and back');
  });

  test('an answer of trailers only stays one frame', async () => {
    const backend = await http2Server((stream, headers) => {
      stream.respond(
        { ':status': 200, 'grpc-status': '5', 'x-te': headers.te },
        { endStream: true },
      );
    });
    const stream = http2Client((await proxyTo(backend, HTTP2)).proxy).request(GRPC);
    const [headers, flags] = await once(stream.end('x'), 'response');
    expect(headers).toMatchObject({ 'grpc-status': '5', 'x-te': 'trailers' });
    expect(flags & constants.NGHTTP2_FLAG_END_STREAM).not.toBe(0);
  });

  test('no backend is UNAVAILABLE', async () => {
    const { proxy } = await proxyTo(await deadAddress(), HTTP2);
    expect((await send2(http2Client(proxy), GRPC, 'x')).headers).toMatchObject({
      ':status': 200,
      'grpc-status': '14',
      'grpc-message': 'plimsoll: orders: connection refused',
    });
  });

  test('a backend lost in mid-call is UNAVAILABLE in the trailers', async () => {
    const backend = await http2Server((stream) => {
      stream.respond({ ':status': 200, 'content-type': 'application/grpc' });
      stream.write('message', () => stream.session.destroy());
    });
    const { proxy } = await proxyTo(backend, HTTP2);
    const { headers, trailers } = await send2(http2Client(proxy), GRPC, 'x');
    expect({ ...headers, ...trailers }['grpc-status']).toBe('14');
  });

  test("the call's deadline replaces timeouts.headers, and cancels the backend's stream", async () => {
    const backend = await http2Server(() => undefined);
    const { proxy, settled } = await proxyTo(backend, { ...HTTP2, timeouts: { headers: '1ms' } });
    const { headers } = await send2(http2Client(proxy), { ...GRPC, 'grpc-timeout': '200m' }, 'x');
    expect(headers).toMatchObject({
      'grpc-status': '4',
      'grpc-message': expect.stringContaining('deadline'),
    });
    await settled();
  });
});
