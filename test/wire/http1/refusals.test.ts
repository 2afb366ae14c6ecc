import { rawClient, send } from '../../support/clients.js';
import { freePort } from '../../support/ports.js';
import { recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';

const SMUGGLED = 'GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n';
const post = (fields, version = '1.1') =>
  `POST / HTTP/${version}\r\nHost: a\r\n${fields}\r\n\r\n0\r\n\r\n`;

test.each([
  ['a length and chunks', 400, post('Content-Length: 5\r\nTransfer-Encoding: chunked')],
  ['chunks and a length', 400, post('Transfer-Encoding: chunked\r\nContent-Length: 5')],
  ['two lengths', 400, post('Content-Length: 5\r\nContent-Length: 6')],
  ['a list of lengths', 400, post('Content-Length: 5, 5')],
  ['a signed length', 400, post('Content-Length: +5')],
  ['chunked twice', 400, post('Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked')],
  ['chunked not last', 400, post('Transfer-Encoding: chunked, gzip')],
  ['an unknown coding', 400, post('Transfer-Encoding: xchunked')],
  ['an empty coding', 400, post('Transfer-Encoding: ')],
  ['a second coding', 501, post('Transfer-Encoding: gzip, chunked')],
  ['chunks in HTTP/1.0', 400, post('Transfer-Encoding: chunked\r\nConnection: keep-alive', '1.0')],
  ['a space before the colon', 400, post('Transfer-Encoding : chunked')],
  ['a folded line', 400, post('X: a\r\n Transfer-Encoding: chunked')],
  ['a bad chunk size', 400, post('Transfer-Encoding: chunked').replace('0\r\n', 'zz\r\n')],
  ['two hosts', 400, 'GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n'],
  ['no host', 400, 'GET / HTTP/1.1\r\n\r\n'],
  ['a user in the target', 400, 'GET http://user@orders/ HTTP/1.1\r\nHost: a\r\n\r\n'],
  ['another scheme', 400, 'GET ftp://orders/ HTTP/1.1\r\nHost: a\r\n\r\n'],
  ['a TLS hello', 400, '\x16\x03\x01\x02\x00\x01'],
  ['a head over 64 KiB', 431, `GET / HTTP/1.1\r\nHost: a\r\nX: ${'x'.repeat(200_000)}\r\n\r\n`],
])('%s gets %d, closes the connection, and reaches no backend', async (_name, status, request) => {
  const backend = await recordingServer();
  const { proxy, settled } = await proxyTo(backend);
  const answer = await (await rawClient(proxy, request + SMUGGLED)).closed;
  expect(answer.match(/^HTTP\/1.1 \d+/gm)).toEqual([`HTTP/1.1 ${status}`]);
  expect(answer).toContain('Proxy-Status: plimsoll; error=http_request_error');
  await settled();
  expect(backend.requests.filter(({ body }) => body)).toEqual([]);
});

test('a bad request behind a good one is refused in its turn', async () => {
  const { proxy } = await proxyTo(await recordingServer());
  const client = await rawClient(proxy, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n\x00bad');
  expect(await client.closed).toMatch(/^HTTP\/1.1 200.*okHTTP\/1.1 400/s);
});

test('a loop through itself is refused at the second pass', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const { proxy, backends } = await proxyTo(listen, {}, { listeners: [{ listen }] });
  expect(await send(proxy)).toMatchObject({
    status: 502,
    headers: { 'proxy-status': 'plimsoll; error=proxy_loop_detected' },
  });
  expect(await backends()).toMatchObject([{ requests: 1 }]);
});

test('a chain of two sidecars is no loop', async () => {
  const inner = await proxyTo(await recordingServer());
  expect((await send((await proxyTo(inner.proxy)).proxy)).body).toBe('ok');
});
