import { http2Client, rawClient, send2 } from '../../support/clients.js';
import { filtered, PLACES } from '../../support/filters.js';

const CLOSED = { access: { allow: [] } };

const SPELLINGS = [
  ...['/admin', '/%61dmin', '//admin', '/x/../admin', '/x/%2e%2e/admin', '/./admin/'],
  ...['/admin%2Fx', '/%2Fadmin', '/x%2F..%2Fadmin', '/x/..%252Fadmin', '/admin%00', '/admin%3Fx'],
  ...['/admin;x', '/;/admin', '/x/..;/admin', '/admin%3Bx', '/x#/../admin'],
  ...['/admin\\x', '/x\\..\\admin', '/x/..%5Cadmin', '/\\admin'],
  ...['/admin/../x', '/admin/%2E%2E/x', '/x/../admin//../y', '//host/admin', '/ADMIN'],
];

test.each(PLACES)('on a %s, no spelling of a path gets around a guard', async (place) => {
  const it = await filtered({ match: { prefix: '/admin' }, ...CLOSED }, { place });
  const session = http2Client(it.address);
  for (const path of SPELLINGS) {
    const client = await rawClient(it.address, `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`);
    await client.receives(/^HTTP\/1.1 \d{3}/);
    await send2(session, { ':path': path });
  }
  expect(it.app.requests.map(({ url }) => url)).toEqual([]);
});

test('an unusual path that no reading puts behind a guard passes as it was written', async () => {
  const it = await filtered({ match: { prefix: '/admin' }, ...CLOSED });
  const paths = ['/a%2Fb', '/a;jsessionid=1', '/a/../b', '//a', '/administer', '/a?to=/../admin'];
  for (const path of paths) await it.ask(path);
  expect(it.app.requests.map(({ url }) => url)).toEqual(paths);
});

test('an open route inside a guarded site opens only itself', async () => {
  const open = [{ regex: '\\.css$' }, { exact: '/Open/' }, { prefix: '/caf%C3%A9' }];
  const it = await filtered([...open.map((match) => ({ match })), CLOSED]);
  const paths = ['/a.css', '/Open/', '/caf%c3%a9/a', '/a;.css', '/a%00.css', '/caf%C3%A9/..;/a'];
  const statuses = await Promise.all(paths.map((path) => it.statusOf(path)));
  expect(statuses).toEqual([200, 200, 200, 400, 400, 400]);
});

test('a last slash does not get around an exact route, but is no harm between equal guards', async () => {
  const it = await filtered([
    { match: { exact: '/metrics' }, respond: { status: 403 } },
    { match: { exact: '/a' }, maxBody: '1MB' },
    { maxBody: '1MB' },
  ]);
  expect([await it.statusOf('/metrics/'), await it.statusOf('/a/')]).toEqual([400, 200]);
});

test('a rewrite cannot be made to climb into a guarded path', async () => {
  const it = await filtered([
    { match: { prefix: '/admin' }, ...CLOSED },
    { match: { prefix: '/a/b' }, rewrite: { prefix: '/open' } },
    { match: { regex: '^/u/x(.*)$' }, rewrite: { path: '/open/$1' } },
  ]);
  for (const path of ['/a/b/..%2Fadmin', '/u/x../admin']) expect(await it.statusOf(path)).toBe(400);
});

test('CONNECT is no way around a guard', async () => {
  const it = await filtered({ match: { prefix: '/admin' }, ...CLOSED });
  const client = await rawClient(it.address, 'CONNECT app:80 HTTP/1.1\r\n\r\n');
  await client.receives('HTTP/1.1 403');
  expect(it.app.connections()).toBe(0);
});

test.each(PLACES)('on a %s, an address list goes by the client that is believed', async (place) => {
  const access = { deny: '192.0.2.7', allow: ['192.0.2.0/24', '2001:db8::/32'] };
  const trusting = await filtered({ access }, { place, port: { trustedProxies: '127.0.0.1' } });
  const from = (it, client) => it.statusOf('/', { 'x-forwarded-for': client });
  const clients = ['192.0.2.1', '2001:db8::1', '192.0.2.7', '192.0.2.1, 198.51.100.1'];
  expect(await Promise.all(clients.map((ip) => from(trusting, ip)))).toEqual([200, 200, 403, 403]);
  expect(await from(await filtered({ access }, { place }), '192.0.2.1')).toBe(403);
});

test('another method gets 405 with those that are allowed', async () => {
  const it = await filtered({ access: { methods: ['get'] } });
  expect(await it.statusOf('/', {}, { method: 'HEAD' })).toBe(200);
  const refused = await it.ask('/', {}, { method: 'PUT' });
  expect(refused).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD' } });
});
