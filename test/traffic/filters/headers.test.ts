import { http2Client, send2 } from '../../support/clients.js';
import { filtered } from '../../support/filters.js';
import { deadAddress } from '../../support/servers.js';

test.each([
  ['$remote_addr', '127.0.0.1'],
  ['$scheme://$host$request_uri', 'http://shop.example/a?b=%0D%0AX:1&C=2'],
  ['$http_host', 'Shop.Example:81'],
  ['$proxy_add_x_forwarded_for', '192.0.2.1, 127.0.0.1'],
  ['$http_x_forwarded_for;', '192.0.2.1;'],
  ['$cookie_id $http_cookie', '$host a=1; id=$host'],
  ['$arg_b$arg_c', '%0D%0AX:12'],
  ['$arg_none', undefined],
  ['', ''],
  ['$hostname $5 $$ $$word $', '$hostname $5 $$ $$word $'],
  ['$$host $$http_a $${A}', '$host $http_a ${A}'],
  ['${SECRET} ${UNSET:-$host}', 'pa$host $host'],
])('the value %j is sent as %j, in both versions', async (value, sent) => {
  const it = await filtered(
    { requestHeaders: { set: { 'X-A': value } } },
    { env: { SECRET: 'pa$host' } },
  );
  const [path, host] = ['/a?b=%0D%0AX:1&C=2', 'Shop.Example:81'];
  const headers = { 'x-a': 'own', 'x-forwarded-for': '192.0.2.1' };
  await it.ask(path, { ...headers, host, cookie: 'a=1; id=$host' });
  const overHttp2 = { ...headers, ':path': path, ':authority': host, cookie: ['a=1', 'id=$host'] };
  await send2(http2Client(it.address), overHttp2);
  expect(it.app.requests.map(({ headers }) => headers['x-a'])).toEqual([sent, sent]);
});

test('a request has one id, which the app and the client both get', async () => {
  const edits = { add: { 'X-Id': '$request_id' } };
  const it = await filtered({ requestHeaders: edits, responseHeaders: edits });
  const ids = [
    (await it.ask('/', { 'x-id': 'own' })).headers['x-id'],
    (await it.ask()).headers['x-id'],
  ];
  expect(ids[0]).toMatch(/^[\da-f]{32}$/);
  expect(ids[1]).not.toBe(ids[0]);
  expect(it.app.requests.map(({ headers }) => headers['x-id'])).toEqual([`own, ${ids[0]}`, ids[1]]);
});

test.each([
  [false, undefined],
  [true, '1'],
])("with always: %j, Plimsoll's own errors get the header %j", async (always, value) => {
  const route = { responseHeaders: { set: { 'X-A': '1' }, always }, access: { methods: 'GET' } };
  const it = await filtered(route, { app: { address: await deadAddress() } });
  const answers = [await it.ask(), await it.ask('/', {}, { method: 'PUT' })];
  expect(answers.map(({ status, headers }) => [status, headers['x-a']])).toEqual([
    [502, value],
    [405, value],
  ]);
});

test('default yields to a header that is there, and statuses keep a change off other answers', async () => {
  const respond = ({ url }, response) =>
    response.writeHead(Number(url.slice(1)), url === '/201' ? { 'x-frame': 'own' } : {}).end();
  const responseHeaders = { default: { 'X-Frame': 'DENY' }, statuses: ['2xx', 304] };
  const it = await filtered(
    { responseHeaders, requestHeaders: { default: { 'X-Id': 'new' } } },
    { respond },
  );
  const frames = [];
  for (const path of ['/200', '/201', '/304', '/404'])
    frames.push((await it.ask(path, path === '/200' ? { 'x-id': 'own' } : {})).headers['x-frame']);
  expect(frames).toEqual(['DENY', 'own', 'DENY', undefined]);
  expect(it.app.requests.slice(0, 2).map(({ headers }) => headers['x-id'])).toEqual(['own', 'new']);
});

test('a rewrite can leave Location alone, and move the paths of cookies', async () => {
  const cookies = ['a=1; Path=/; Secure', 'b=/x; path=/cart', 'c=1', '__Host-d=1; Path=/'];
  const respond = (_request, response) =>
    response.writeHead(302, { location: '/login', 'set-cookie': cookies }).end();
  const rewrite = { prefix: '/', redirects: false, cookiePath: true };
  const it = await filtered({ match: { prefix: '/shop' }, rewrite }, { respond });
  expect((await it.ask('/shop')).headers).toMatchObject({
    location: '/login',
    'set-cookie': ['a=1; Path=/shop; Secure', 'b=/x; path=/shop/cart', 'c=1', '__Host-d=1; Path=/'],
  });
});
