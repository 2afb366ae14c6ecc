import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { begin, rawClient, send } from '../../support/clients.js';
import { httpServer, rawServer, recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
/** Text as its UTF-8 bytes, followed by a byte that is not UTF-8. */
const NON_ASCII = `${Buffer.from('naïve 日本').toString('latin1')}\xff`;

const REQUESTS = [
  ['no body', 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n', '\r\n'],
  ['chunks', 'PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n', '\r\n0\r\n\r\n'],
];

async function through(onHead = (socket) => socket.write(OK), upstream?, settings?) {
  const heads = [];
  const backend = await rawServer((socket, head, index) => {
    heads.push(head);
    onHead(socket, head, index);
  });
  const sidecar = await proxyTo(backend, upstream, settings);
  return { ...sidecar, backend, heads, client: await rawClient(sidecar.proxy) };
}

describe('the request line', () => {
  test.each([
    '//a//b',
    '/a/../b/./c',
    '/%2f%zz%',
    '/a?b=%20&c=+;d?',
    '/{a}|^`"\\',
    '/a#b',
    '/\xc3\xa9',
  ])('the target %s arrives byte for byte', async (target) => {
    const { client, heads } = await through();
    client.write(`GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`);
    await client.receives(/ok$/);
    expect(heads[0].split('\r\n')[0]).toBe(`GET ${target} HTTP/1.1`);
  });

  test.each([
    'OPTIONS *',
    'PROPFIND /',
    'PURGE /',
    'M-SEARCH /',
    'X-REINDEX /',
    'GETS /',
    'PLAY /',
  ])('%s arrives', async (line) => {
    const { client, heads, settled } = await through();
    client.write(GET);
    await client.receives(/ok$/);
    client.write(`${line} HTTP/1.1\r\nHost: a\r\n\r\n`);
    await client.receives(/ok.*ok$/s);
    expect(heads[1].split('\r\n')[0]).toBe(`${line} HTTP/1.1`);
    await settled();
  });

  test('a method that Node does not know can have a streamed body, and keeps its connection', async () => {
    const { client } = await through((socket) => {
      socket.on('data', (body) =>
        socket.write(`HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n${body}`),
      );
      client.write('body');
    });
    client.write('X-REINDEX / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n');
    await client.receives(/^HTTP\/1.1 200.*Connection: keep-alive.*body$/s);
  });
});

describe.each(REQUESTS)('for a request with %s', (_name, start, end) => {
  test('repeated, empty and non-ASCII fields keep their bytes and order, both ways', async () => {
    const fields = `X-A: 1\r\nSet-Cookie: a=1\r\nx-a: 2\r\nSet-Cookie: b=2\r\nX-Empty: \r\nX-Name: ${NON_ASCII}\r\n`;
    const { client, heads } = await through((socket) =>
      socket.write(`HTTP/1.1 299 Fine Then\r\n${fields}Content-Length: 2\r\n\r\nok`),
    );
    client.write(start + fields + end);
    await client.receives(/ok$/);
    expect(heads[0]).toContain(fields);
    expect(client.text).toContain(`HTTP/1.1 299 Fine Then\r\n${fields}`);
  });

  test('a non-ASCII Content-Disposition after Content-Length is not garbled', async () => {
    const field = `Content-Disposition: attachment; filename="${NON_ASCII}"\r\n`;
    const { client } = await through((socket) =>
      socket.write(`HTTP/1.1 200 OK\r\nContent-Length: 2\r\n${field}\r\nok`),
    );
    client.write(start + end);
    await client.receives(/ok$/);
    expect(client.text).toContain(field);
  });

  test('heads of nearly 64 KiB, in thousands of lines, pass both ways', async () => {
    const fields = 'X-Line: 0123456789\r\n'.repeat(3200);
    const { client, heads } = await through((socket) =>
      socket.write(`HTTP/1.1 200 OK\r\n${fields}Content-Length: 2\r\n\r\nok`),
    );
    client.write(start + fields + end);
    await client.receives(/ok$/);
    expect(heads[0].includes(fields) && client.text.includes(fields)).toBe(true);
  });

  test.each([
    ['204', 'HTTP/1.1 204 No Content\r\n'],
    ['304 with a length', 'HTTP/1.1 304 Not Modified\r\nContent-Length: 1234\r\n'],
    ['304 with no length', 'HTTP/1.1 304 Not Modified\r\n'],
    ['an announced trailer that cannot come', 'HTTP/1.1 204 No Content\r\nTrailer: X-Sum\r\n'],
  ])('%s ends with its head, and the connection goes on', async (_case, head) => {
    const { client, backends } = await through((socket, request) =>
      socket.write(request.startsWith('PUT') ? `${head}\r\n` : OK),
    );
    client.write(start + end + GET);
    await client.receives(/ok$/);
    expect(client.text.startsWith(head.replace(/Trailer.*\r\n/, ''))).toBe(true);
    expect(await backends()).toMatchObject([{ failures: 0 }]);
  });

  test('early hints pass, and an unasked 100 Continue does no harm', async () => {
    const hints = 'HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n';
    const { client, heads } = await through((socket) =>
      socket.write(`HTTP/1.1 100 Continue\r\n\r\n${hints}HTTP/1.1 100 Continue\r\n\r\n${OK}`),
    );
    client.write(start + end);
    await client.receives(/ok$/);
    expect(client.text.startsWith(`${hints}HTTP/1.1 200 OK`)).toBe(true);
    expect(heads).toHaveLength(1);
  });

  test("an answer's trailers pass", async () => {
    const answer =
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: X-Sum\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 7\r\n\r\n';
    const { client } = await through((socket) => socket.write(answer));
    client.write(start + end);
    await client.receives(/Trailer: X-Sum\r\n.*ok\r\n0\r\nX-Sum: 7\r\n\r\n$/s);
  });

  test('an offer of an upgrade on a plain answer does not unframe it', async () => {
    const { client } = await through((socket) =>
      socket.write(
        'HTTP/1.1 200 OK\r\nConnection: upgrade\r\nUpgrade: h2\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
      ),
    );
    client.write(start + end);
    await client.receives(/\r\n\r\n2\r\nok\r\n0\r\n\r\n$/);
    expect(client.text).not.toMatch(/upgrade/i);
  });

  test.each([
    ['a 304 with a body', 'HTTP/1.1 304 Not Modified\r\nContent-Length: 3\r\n\r\nodd'],
    ['a 204 with a last chunk', 'HTTP/1.1 204 No\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
    ['a second answer', OK + OK.replace('ok', 'no')],
  ])('what follows the end of %s reaches nobody', async (_case, answer) => {
    const { client, backend } = await through((socket, request) =>
      socket.write(request.startsWith('PUT') ? answer : OK),
    );
    client.write(start + end);
    await client.receives(/\r\n\r\n(ok)?$/);
    client.text = '';
    client.write(GET);
    await client.receives(/^HTTP\/1.1 200 OK.*ok$/s);
    expect(backend.connections()).toBe(2);
  });

  test('an HTTP/1.0 backend ends its body by closing', async () => {
    const { client } = await through((socket) => socket.end('HTTP/1.0 200 OK\r\n\r\nok'));
    client.write(start + end);
    await client.receives(/ok\r\n0\r\n\r\n$/);
  });

  test('the head of an event stream goes out before any event', async () => {
    const stream = gate();
    const { client } = await through((socket) => {
      socket.write(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nX-Name: ${NON_ASCII}\r\n\r\n`);
      stream.open(socket);
    });
    client.write(start + end);
    await client.receives(/\r\n\r\n$/);
    expect(client.text).toContain(NON_ASCII);
    (await stream.opened).write('5\r\nevent\r\n');
    await client.receives(/event\r\n$/);
  });

  test.each([
    [
      'a coding that would be lost',
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n',
    ],
    [
      'two framings',
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n',
    ],
    ['an unasked switch', 'HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n'],
    ['the greeting of another protocol', '-ERR unknown command'],
    ['a bare 101', 'HTTP/1.1 101 Switching\r\n\r\n'],
    ['a status below 100', 'HTTP/1.1 099 Odd\r\nContent-Length: 0\r\n\r\n'],
    ['a head over 64 KiB', `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(70_000)}\r\n\r\n`],
  ])('an answer with %s is a 502', async (_case, answer) => {
    const { client, settled } = await through((socket) => socket.write(answer));
    client.write(start + end);
    await client.receives(/^HTTP\/1.1 502 Bad Gateway\r\n/);
    await settled();
  });

  test('a control character in the reason does not cost the answer', async () => {
    const { client } = await through((socket) => socket.write(OK.replace('OK', 'O\x7fK')));
    client.write(start + end);
    await client.receives(/^HTTP\/1.1 200 .*ok$/s);
  });
});

describe('request bodies', () => {
  test.each(['GET', 'DELETE'])('%s can have one, and keeps its connection', async (method) => {
    const backend = await recordingServer();
    const client = await rawClient((await proxyTo(backend)).proxy);
    for (const count of [1, 2]) {
      client.write(`${method} / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nbody`);
      await client.receives(new RegExp(`(.*\\r\\nok){${count}}$`, 's'));
    }
    expect(backend.requests.map(({ body }) => String(body))).toEqual(['body', 'body']);
    expect(backend.connections()).toBe(1);
  });

  test('a length of zero is kept on any method, and Connection cannot remove a length', async () => {
    const backend = await recordingServer();
    const { proxy } = await proxyTo(backend);
    await send(proxy, '/', { method: 'DELETE', headers: { 'Content-Length': 0 } });
    await send(proxy, '/', {
      headers: { 'Content-Length': 2, Connection: 'content-length, host', Host: 'a' },
      body: 'hi',
    });
    expect(backend.requests).toMatchObject([
      { headers: { 'content-length': '0' } },
      { headers: { 'content-length': '2', host: 'a' } },
    ]);
  });

  test('the head reaches the backend before the first byte of the body', async () => {
    const { client, heads } = await through(() => undefined);
    client.write(
      `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\nContent-Disposition: ${NON_ASCII}\r\n\r\n`,
    );
    await eventually(() => expect(heads[0]).toContain(NON_ASCII));
  });

  test('trailers pass', async () => {
    const backend = await recordingServer();
    const client = await rawClient((await proxyTo(backend)).proxy);
    client.write(
      'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nTrailer: X-Sum\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n',
    );
    await client.receives(/ok$/);
    expect(backend.requests).toMatchObject([
      { body: Buffer.from('hi'), rawTrailers: ['X-Sum', '7'] },
    ]);
  });

  const EXPECTING = `PUT / HTTP/1.1\r\nHost: a\r\nX-Name: ${NON_ASCII}\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n`;

  test("Expect: 100-continue is the backend's to grant", async () => {
    const backend = await recordingServer();
    const client = await rawClient((await proxyTo(backend)).proxy, EXPECTING);
    await client.receives(/^HTTP\/1.1 100 Continue\r\n\r\n$/);
    client.write('body');
    await client.receives(/ok$/);
    expect(backend.requests).toMatchObject([
      { body: Buffer.from('body'), headers: { 'x-name': NON_ASCII } },
    ]);
  });

  test("Expect: 100-continue is the backend's to refuse", async () => {
    const { client, settled } = await through((socket) =>
      socket.write('HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n'),
    );
    client.write(EXPECTING);
    expect(await client.closed).toMatch(/^HTTP\/1.1 401 No/);
    await settled();
  });

  test.each([
    ['closes at once', (socket, answer) => socket.write(answer, () => socket.destroy())],
    ['stops reading', (socket, answer) => socket.pause().write(answer)],
  ])('a refusal in mid-upload arrives when the backend %s', async (_case, refuse) => {
    const { proxy, settled } = await through((socket) =>
      refuse(socket, 'HTTP/1.1 413 Too Large\r\nContent-Length: 3\r\n\r\nbig'),
    );
    for (let i = 0; i < 5; i++) {
      expect(
        await send(proxy, '/', { method: 'POST', body: Buffer.alloc(16 << 20) }),
      ).toMatchObject({ status: 413, body: 'big' });
    }
    await settled();
  });

  test('a backend that accepts early still gets the whole upload', async () => {
    const upload = gate();
    const backend = await httpServer((request, response) => {
      upload.open(buffer(request));
      response.writeHead(202).end();
    });
    const { proxy, settled } = await proxyTo(backend);
    const client = await rawClient(
      proxy,
      `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${1 + (8 << 20)}\r\n\r\nx`,
    );
    await client.receives(/^HTTP\/1.1 202/);
    client.socket.write(Buffer.alloc(8 << 20));
    expect((await upload.opened).length).toBe(1 + (8 << 20));
    await settled();
  });
});

test('HEAD keeps its length, and a range passes', async () => {
  const backend = await httpServer(({ headers }, response) => {
    if (headers.range)
      response
        .writeHead(206, { 'Content-Range': `${headers.range.replace('=', ' ')}/99` })
        .end('ab');
    else response.writeHead(200, { 'Content-Length': 99 }).end();
  });
  const { proxy } = await proxyTo(backend);
  expect(await send(proxy, '/', { method: 'HEAD' })).toMatchObject({
    body: '',
    headers: { 'content-length': '99' },
  });
  expect(await send(proxy, '/', { headers: { Range: 'bytes=0-1' } })).toMatchObject({
    status: 206,
    body: 'ab',
    headers: { 'content-range': 'bytes 0-1/99' },
  });
});

test('an HTTP/1.0 client needs no Host, and gets no chunks or hints', async () => {
  const { client, heads, backend } = await through((socket) =>
    socket.write(
      'HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
    ),
  );
  client.write('GET / HTTP/1.0\r\n\r\n');
  expect(await client.closed).toMatch(/^HTTP\/1.1 200 OK.*\r\n\r\nok$/s);
  expect(heads[0]).toContain(`host: ${backend.address}\r\n`);
});

test('pipelined requests are answered in order, whichever backend is first', async () => {
  const held = gate();
  const backend = await httpServer(async ({ url }, response) => {
    if (url === '/first') await held.opened;
    response.end(url, held.open);
  });
  const client = await rawClient((await proxyTo(backend)).proxy);
  client.write(GET.replace('/', '/first') + GET.replace('/', '/second'));
  await client.receives(/\/first.*\/second$/s);
});

test("a pipelined request's 100 and hints come in its turn, ahead of its head", async () => {
  const second = gate();
  const backend = await httpServer(({ method }, response) => {
    if (method === 'GET') return second.open(response);
    response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    response.end('second');
  });
  const { proxy, metrics } = await proxyTo(backend);
  const client = await rawClient(
    proxy,
    `${GET}OPTIONS / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\n\r\n`,
  );
  await eventually(async () => expect(await metrics()).toContain('code="200"} 1'));
  (await second.opened).end('first');
  await client.receives(
    /firstHTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 103 .*HTTP\/1.1 200 OK.*keep-alive.*\r\n\r\nsecond$/s,
  );
});

test('Via and X-Forwarded-* tell of this hop, and trace fields pass', async () => {
  const backend = await recordingServer();
  const { proxy } = await proxyTo(backend);
  const trace = { traceparent: '00-1-2-01', tracestate: 'a=b', 'x-request-id': '7' };
  await send(proxy, '/', { headers: { Host: 'shop', ...trace } });
  await send(proxy, '/', {
    headers: { Via: '1.0 edge', 'X-Forwarded-For': '192.0.2.1', 'X-Forwarded-Proto': 'https' },
  });
  expect(backend.requests.map(({ headers }) => headers)).toMatchObject([
    {
      ...trace,
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'http',
      'x-forwarded-host': 'shop',
    },
    {
      via: expect.stringMatching(/^1.0 edge, 1.1 plimsoll-\w+$/),
      'x-forwarded-for': '192.0.2.1, 127.0.0.1',
      'x-forwarded-proto': 'https',
    },
  ]);
});

test('an upload that keeps moving outlasts timeouts.headers, and so does a stream', async () => {
  const backend = await httpServer((request, response) => request.pipe(response));
  const { proxy } = await proxyTo(backend, { timeouts: { headers: '1ms' } });
  const { request, answer } = begin(proxy, { method: 'POST' });
  for (let i = 0; i < 200; i++) {
    request.write('x');
    await once(await answer, 'data');
  }
  request.end('end');
  expect(String(await buffer(await answer))).toBe('end');
});

test('an answer to HEAD that names chunks has none, and nobody waits for them', async () => {
  const { client, backend } = await through((socket, head) =>
    socket.write(
      head.startsWith('HEAD') ? 'HTTP/1.1 404 No\r\nTransfer-Encoding: chunked\r\n\r\n' : OK,
    ),
  );
  client.write(GET.replace('GET', 'HEAD'));
  await client.receives(/\r\n\r\n$/);
  client.write(GET);
  await client.receives(/timeout=\d+\r\n\r\nHTTP\/1.1 200 OK.*ok$/s);
  expect([client.text.includes('chunked'), backend.connections()]).toEqual([false, 1]);
});

test('values are trimmed both ways, and a method keeps its case', async () => {
  const { client, heads } = await through((socket) =>
    socket.write(OK.replace('\r\n', '\r\nX:\t b \t\r\n')),
  );
  client.write('reindex / HTTP/1.1\r\nHost: a\r\nX:  a \r\n\r\n');
  await client.receives(/\r\nX: b\r\n/);
  expect(heads[0]).toMatch(/^reindex .*\r\nX: a\r\n/s);
});

test('a POST that offers an upgrade and has no body sends nothing into its tunnel', async () => {
  const { client, heads } = await through((socket) => {
    socket.write('HTTP/1.1 101 Up\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n');
    socket.pipe(socket);
  });
  client.write('POST /attach HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n');
  await client.receives(/101/);
  client.write('echo');
  await client.receives(/tcp\r\n\r\necho$/);
  expect(heads[0]).not.toMatch(/chunked/);
});

describe('Max-Forwards', () => {
  const asking = (method, count) =>
    `${method} / HTTP/1.1\r\nHost: a\r\nMax-Forwards: ${count}\r\n\r\n`;

  test.each([
    ['OPTIONS', '5', '4'],
    ['TRACE', '1', '0'],
    ['OPTIONS', 'many', 'many'],
    ['GET', '0', '0'],
  ])('on %s, %s goes on as %s', async (method, sent, forwarded) => {
    const { client, heads } = await through();
    client.write(asking(method, sent));
    await client.receives(/ok$/);
    expect(heads[0].match(/^Max-Forwards: .*/gm)).toEqual([`Max-Forwards: ${forwarded}`]);
  });

  test.each([
    ['OPTIONS', 200],
    ['TRACE', 501],
  ])('on %s, 0 is answered here with %d', async (method, status) => {
    const { client, heads } = await through();
    client.write(asking(method, 0) + GET);
    await client.receives(new RegExp(`^HTTP/1.1 ${status} .*ok$`, 's'));
    expect(heads).toHaveLength(1);
  });
});

describe('a client that pipelines', () => {
  test('has 32 requests served at once, and gets every answer in order', async () => {
    const held = [];
    let holding = true;
    const backend = await httpServer(({ url }, response) => {
      const answer = () => response.end(`[${url}]`.padEnd(url === '/7' ? 1 << 20 : 0, 'x'));
      return holding ? held.push(answer) : answer();
    });
    const { proxy, backends } = await proxyTo(backend);
    const paths = Array.from({ length: 500 }, (_, i) => `/${i}`);
    const client = await rawClient(proxy, paths.map((path) => GET.replace('/', path)).join(''));
    await eventually(() => expect(held).toHaveLength(32));
    expect(await backends()).toMatchObject([{ requests: 32 }]);

    holding = false;
    held.reverse().forEach((answer) => answer());

    await client.receives(/\[\/499\]$/);
    expect(client.text.match(/(?<=\[)\/\d+/g)).toEqual(paths);
  });

  test('gets nothing served after it has asked to close', async () => {
    const { client, heads } = await through();
    client.write(GET.replace('\r\n', '\r\nConnection: close\r\n') + GET);
    expect((await client.closed).match(/HTTP\/1.1 200/g)).toHaveLength(1);
    expect(heads).toHaveLength(1);
  });
});

test('an HTTP/1.0 client that asks to keep its connection keeps it', async () => {
  const { client } = await through();
  client.write('GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n'.repeat(2));
  await client.receives(/keep-alive.*ok.*keep-alive.*ok$/s);
});
