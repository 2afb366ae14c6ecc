import { once } from 'node:events';
import { begin, send } from '../../support/clients.js';
import { deadAddress, httpServer, rawServer, recordingServer } from '../../support/servers.js';
import { proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

test('a request and its answer pass, without their hop-by-hop fields', async () => {
  const backend = await recordingServer('', (_request, response) => {
    response.writeHead(201, { Connection: 'X-Inner', 'X-Inner': '1', 'X-Kept': '2' }).end('made');
  });
  const { proxy } = await proxyTo(backend);
  const hopByHop = {
    'x-hop': '1',
    'keep-alive': 'timeout=9',
    te: 'gzip',
    'proxy-authorization': 'x',
  };
  const headers = {
    ...hopByHop,
    Connection: 'close, X-Hop',
    Host: 'shop',
    Authorization: 'secret',
  };
  const answer = await send(proxy, '/a?b=c', { method: 'POST', headers, body: 'hello' });

  expect(answer).toMatchObject({ status: 201, body: 'made', headers: { 'x-kept': '2' } });
  expect(answer.headers).not.toHaveProperty('x-inner');
  const [request] = backend.requests;
  expect(request).toMatchObject({ method: 'POST', url: '/a?b=c', body: Buffer.from('hello') });
  expect(request.headers).toMatchObject({ host: 'shop', authorization: 'secret' });
  for (const name of Object.keys(hopByHop)) expect(request.headers).not.toHaveProperty(name);
});

test.each([
  ['GET', {}],
  ['HEAD', { method: 'HEAD' }],
  ['a streamed POST', { method: 'POST', headers: { 'Transfer-Encoding': 'chunked' }, body: 'x' }],
])('the connection to a backend is kept alive over %s', async (_name, options) => {
  const backend = await recordingServer('', (_request, response) =>
    response.writeHead(200, { 'Content-Length': 1 }).end('x'),
  );
  const { proxy } = await proxyTo(backend);
  for (let i = 0; i < 5; i++) expect((await send(proxy, '/', options)).status).toBe(200);
  expect(backend.connections()).toBe(1);
});

test('both bodies stream: each chunk passes before the next is written', async () => {
  const backend = await httpServer((request, response) => request.pipe(response));
  const { proxy } = await proxyTo(backend);
  const { request, answer } = begin(proxy, { method: 'POST' });
  for (const word of ['one', 'two', 'three']) {
    request.write(word);
    expect(String((await once(await answer, 'data'))[0])).toBe(word);
  }
});

describe('back-pressure', () => {
  const CHUNK = Buffer.alloc(1 << 20);
  const TOTAL = 256;

  /** Writes as fast as it is let. `stalled` gives the MiB written once no more is taken. */
  function flood(writable) {
    let written = 0;
    const more = () => {
      while (written < TOTAL) if (++written && !writable.write(CHUNK)) return;
      writable.end();
    };
    writable.on('drain', more);
    more();
    let [last, unchanged] = [0, 0];
    return eventually(() => {
      [last, unchanged] = [written, written === last ? unchanged + 1 : 0];
      expect(unchanged).toBeGreaterThan(10);
      return written;
    });
  }

  async function mebibytesOf(readable) {
    let bytes = 0;
    for await (const chunk of readable) bytes += chunk.length;
    return bytes / CHUNK.length;
  }

  test('a client that does not read holds the backend back', async () => {
    const stalled = gate();
    const { proxy } = await proxyTo(
      await httpServer((_request, response) => stalled.open(flood(response))),
    );
    const { request, answer } = begin(proxy);
    request.end();
    expect(await stalled.opened).toBeLessThan(TOTAL / 2);
    expect(await mebibytesOf(await answer)).toBe(TOTAL);
  });

  test('a backend that does not read holds the client back', async () => {
    const arrived = gate();
    const { proxy } = await proxyTo(await httpServer(arrived.open));
    expect(await flood(begin(proxy, { method: 'PUT' }).request)).toBeLessThan(TOTAL / 2);
    expect(await mebibytesOf(await arrived.opened)).toBe(TOTAL);
  });
});

describe("Plimsoll's own errors have one line and a Proxy-Status", () => {
  const expectError = (answer, status, error) => {
    expect(answer).toMatchObject({
      status,
      headers: { 'proxy-status': `plimsoll; error=${error}` },
    });
    expect(answer.headers['content-type']).toMatch(/^text\/plain/);
    expect(answer.body).toMatch(/^plimsoll: [^\n]+\n$/);
  };

  test('502 when the backend refuses', async () => {
    const { proxy, settled } = await proxyTo(await deadAddress());
    expectError(await send(proxy), 502, 'connection_refused');
    await settled();
  });

  test('502 when the backend does not speak HTTP', async () => {
    const { proxy } = await proxyTo(await rawServer((socket) => socket.end('-ERR what?\r\n')));
    expectError(await send(proxy), 502, 'http_protocol_error');
  });

  test('504 when the head takes too long', async () => {
    const backend = await rawServer(() => undefined);
    const { proxy } = await proxyTo(backend, { timeouts: { headers: '50ms' } });
    expectError(await send(proxy), 504, 'http_response_timeout');
    await eventually(() => expect(backend.sockets.size).toBe(0));
    expect(backend.connections()).toBe(1);
  });

  test('404 when a request in proxy form names no upstream', async () => {
    const backend = await recordingServer();
    const { proxy } = await proxyTo(backend);
    expectError(await send(proxy, `${backend.url}/`), 404, 'destination_not_found');
    expect(backend.requests).toEqual([]);
  });
});

test('a request in proxy form reaches the upstream that it names, in origin form', async () => {
  const [a, b] = [await recordingServer('a'), await recordingServer('b')];
  const upstreams = {
    a: { servers: [a.address], load: false },
    b: { servers: [b.address], load: false },
  };
  const { proxy } = await startSidecar({ upstreams });
  expect((await send(proxy, 'http://b:8080?x=1', { headers: { Host: 'a' } })).body).toBe('b');
  expect(b.requests[0]).toMatchObject({ url: '/?x=1', headers: { host: 'b:8080' } });
});
