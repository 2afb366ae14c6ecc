import { http2Client, send2 } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { filtered, GRPC } from '../../support/filters.js';
import { deadAddress } from '../../support/servers.js';

test('respond answers by itself, with variables and captures in its headers', async () => {
  const it = await filtered([
    { match: { exact: '/hi' }, respond: { body: 'hé $host' } },
    { match: { regex: '^/old(.*)' }, respond: { status: 301, headers: { Location: '/$1' } } },
    { respond: { status: 308, headers: { Location: 'https://$host$request_uri' } } },
  ]);
  expect(await it.ask('/hi', {}, { method: 'POST', body: 'x' })).toMatchObject({
    status: 200,
    body: 'hé $host',
    headers: { 'content-type': 'text/plain; charset=utf-8' },
  });
  const head = await send2(http2Client(it.address), { ':path': '/hi', ':method': 'HEAD' });
  expect(head).toMatchObject({ body: '', headers: { 'content-length': '9' } });
  expect((await it.ask('/old/other.example')).headers.location).toBe('/other.example');
  expect((await it.ask('/a?b', { host: 'c:80' })).headers.location).toBe('https://c/a?b');
  expect(it.app.requests).toEqual([]);
});

test.each([
  ['/users/$1', '/u/7?a=b', '/users/7?a=b'],
  ['/find?id=$1', '/u/7&admin=1?a=b', '/find?id=7%26admin%3D1&a=b'],
  ['/$1', '/u/a%20b%2Fc', '/a%20b%2Fc'],
])('rewritten to %s, %s goes on as %s', async (path, asked, sent) => {
  const it = await filtered({ match: { regex: '^/u/(.+)$' }, rewrite: { path } });
  await it.ask(asked);
  expect(it.app.requests).toMatchObject([{ url: sent }]);
});

test("errors replaces Plimsoll's own, and keeps what a client needs of them", async () => {
  const errors = { 502: { file: tempFile('50x.html', '<p>é') }, 429: { body: 'slow down' } };
  const route = { errors, rateLimit: { rate: '1/h', burst: 1 } };
  const it = await filtered(route, { app: { address: await deadAddress() } });
  expect(await it.ask()).toMatchObject({
    status: 502,
    body: '<p>é',
    headers: { 'content-type': 'text/html; charset=utf-8', 'proxy-status': expect.any(String) },
  });
  expect((await send2(http2Client(it.address), GRPC, '')).headers['grpc-status']).toBe('14');
  const limited = {
    status: 429,
    body: 'slow down',
    headers: { 'retry-after': expect.any(String) },
  };
  expect(await it.ask()).toMatchObject(limited);
});

test.each([
  [false, 'its own', 'gzip'],
  [true, 'ours', undefined],
])("with intercept: %j, a backend's 503 says %j", async (intercept, body, encoding) => {
  const respond = (_request, response) =>
    response.writeHead(503, { 'content-encoding': 'gzip' }).end('its own');
  const it = await filtered({ errors: { 503: { body: 'ours', intercept } } }, { respond });
  const answer = await it.ask();
  expect([answer.status, answer.body, answer.headers['content-encoding']]).toEqual([
    503,
    body,
    encoding,
  ]);
  await it.settled();
});
