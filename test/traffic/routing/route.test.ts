import { http2Client, send, send2, tally } from '../../support/clients.js';
import { recordingServer } from '../../support/servers.js';
import { FREE, proxyTo } from '../../support/sidecar.js';

/** One route to a backend, whose answer has the fields that a request's `x-answer` holds as JSON. */
async function along(route, upstream = {}) {
  const server = await recordingServer('', ({ headers }, response) => {
    const { status = 200, ...fields } = JSON.parse(headers['x-answer'] ?? '{}');
    if (status) response.writeHead(status, fields).end();
  });
  const listeners = [{ ...FREE, upstream: 'orders', routes: [{ upstream: 'orders', ...route }] }];
  const { proxy } = await proxyTo(server, upstream, { listeners });
  const ask = (path, answer = {}, headers = {}) =>
    send(proxy, path, {
      headers: { host: 'shop.example', 'x-answer': JSON.stringify(answer), ...headers },
    });
  return { proxy, ask, requests: server.requests };
}

test.each([
  [{ prefix: '/api' }, undefined, '/x/..//api/%61?q', '/x/..//api/%61?q'],
  [{ prefix: '/api' }, '/v2', '/api/a%2Fb//c?q=/api', '/v2/a%2Fb//c?q=/api'],
  [{ prefix: '/api' }, '/v2', '/api', '/v2'],
  [{ prefix: '/api/' }, '/v2/', '/api/', '/v2/'],
  [{ prefix: '/api' }, '/', '/api/a', '/a'],
  [{ prefix: '/api' }, '/', '/api?q', '/?q'],
  [{ prefix: '/api' }, '/v2', '//%61pi/a', '/v2/a'],
  [{ prefix: '/api' }, '/v2', '/api/%2e%2e/api/a', '/v2/a'],
  [{ prefix: '/api' }, '/$&', '/api/a', '/$&/a'],
  [{ exact: '/old' }, '/new', '/old?q', '/new?q'],
  [{}, '/v2', '/a', '/v2/a'],
])('matching %j and rewriting to %j, %s goes on as %s', async (match, prefix, asked, sent) => {
  const { ask, requests } = await along({ match, rewrite: prefix ? { prefix } : {} });
  await ask(asked);
  expect(requests).toMatchObject([{ url: sent }]);
});

test('Location is written back as the client knows the site', async () => {
  const rewrite = { prefix: '/v2', host: 'inner.example' };
  const { ask, requests } = await along({ match: { prefix: '/api' }, rewrite });
  const expected = {
    '/v2/login?next=/v2': '/api/login?next=/v2',
    'http://inner.example/v2/a#b': 'http://shop.example/api/a#b',
    'http://INNER.example:80/other': 'http://shop.example/other',
    'https://shop.example/v2': 'https://shop.example/api',
    '/v22': '/v22',
    'v2/relative': 'v2/relative',
    'https://elsewhere.example/v2/a': 'https://elsewhere.example/v2/a',
  };
  const got = {};
  for (const location of Object.keys(expected))
    got[location] = (await ask('/api', { status: 302, location })).headers.location;
  expect(got).toEqual(expected);
  expect(requests[0].headers).toMatchObject({
    host: 'inner.example',
    'x-forwarded-host': 'shop.example',
  });
});

test.each([
  ['/shop/list', '/list/', '/shop/list/'],
  ['/shop/list', '/shop/list/', '/shop/list/'],
  ['/shop/list', '/shopping', '/shop/shopping'],
  ['/shop/shop', '/shop/', '/shop/shop/'],
  ['/shop/shop', '/shop/shop/', '/shop/shop/'],
])('under /shop, a request for %s that is sent to %s ends at %s', async (path, location, seen) => {
  const { ask } = await along({ match: { prefix: '/shop' }, rewrite: { prefix: '/' } });
  expect((await ask(path, { status: 302, location })).headers.location).toBe(seen);
});

test('a rewritten Location cannot become another host', async () => {
  const { ask } = await along({ rewrite: { prefix: '/v2' } });
  const { headers } = await ask('/', { status: 302, location: '/v2//elsewhere.example' });
  expect(headers.location).toBe('/elsewhere.example');
});

test('fields are set and removed both ways, in any case, and only along the route', async () => {
  const { proxy, ask, requests } = await along({
    match: { prefix: '/edited' },
    requestHeaders: { set: { 'X-Team': 'shop' }, remove: ['COOKIE'] },
    responseHeaders: { set: { 'Cache-Control': 'no-store' }, remove: 'server' },
  });
  const answer = { Server: 'app', 'cache-control': 'public' };
  const own = { 'x-team': ['a', 'b'], cookie: 'id=1' };
  const [edited, plain] = [await ask('/edited', answer, own), await ask('/', answer, own)];
  const overHttp2 = await send2(http2Client(proxy), { ':path': '/edited' });

  const asked = requests.map(({ headers }) => [headers['x-team'], headers.cookie]);
  expect(asked).toEqual([
    ['shop', undefined],
    ['a, b', 'id=1'],
    ['shop', undefined],
  ]);
  const told = [edited, plain, overHttp2].map(({ headers }) => [
    headers['cache-control'],
    headers.server,
  ]);
  expect(told).toEqual([
    ['no-store', undefined],
    ['public', 'app'],
    ['no-store', undefined],
  ]);
});

test("a field that a route sets is not lost to the client's Connection", async () => {
  const { ask, requests } = await along({ requestHeaders: { set: { 'X-Team': 'shop' } } });
  await ask('/', {}, { connection: 'close, x-team' });
  expect(requests[0].headers['x-team']).toBe('shop');
});

test('a route can remove the fields that Plimsoll adds', async () => {
  const remove = ['x-forwarded-for', 'x-forwarded-host'];
  const set = { 'X-Forwarded-Proto': 'https' };
  const { ask, requests } = await along({ requestHeaders: { remove, set } });
  await ask('/');
  const told = Object.entries(requests[0].headers).filter(([name]) => name.includes('forwarded'));
  expect(told).toEqual([['x-forwarded-proto', 'https']]);
});

test("a route's time-outs and retries take the place of the upstream's", async () => {
  const slow = await along({ timeouts: { headers: '20ms' } });
  expect((await slow.ask('/', { status: 0 })).status).toBe(504);

  const { ask, requests } = await along(
    { match: { prefix: '/again' }, retry: { statuses: [503] } },
    { retry: { attempts: 1 }, passive: false },
  );
  await ask('/again', { status: 503 });
  await ask('/once', { status: 503 });
  expect(requests.map(({ url }) => url)).toEqual(['/again', '/again', '/once']);
});

test('a split sends requests to each of its upstreams', async () => {
  const upstreams = {};
  for (const name of ['stable', 'canary', 'off'])
    upstreams[name] = { servers: [(await recordingServer(name)).address], load: false };
  const listeners = [{ ...FREE, routes: [{ split: { stable: 9, canary: 1, off: 0 } }] }];
  const { proxy } = await proxyTo([], {}, { listeners, upstreams });
  expect(await tally(proxy, 20)).toEqual({ stable: 18, canary: 2 });
});
