// The rules of RFC 9111 are held against a public suite, in test/system/cache-tests.test.ts.
import { begin, http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { filtered, PLACES, skippingClock } from '../../support/filters.js';
import { rawServer, recordingServer } from '../../support/servers.js';
import { eventually, gate } from '../../support/wait.js';

const FRESH = { 'cache-control': 'max-age=60' };

/** The app answers with the number of its request, under `origin.status` and `origin.headers`. */
async function cached(headers = FRESH, { cache = true, route, ...options } = {}) {
  const clock = skippingClock();
  const origin = { status: 200, headers, count: 0, wait: undefined, body: undefined };
  const respond = async (request, response) => {
    const count = String(++origin.count);
    await origin.wait;
    const isSame = origin.headers.etag && request.headers['if-none-match'] === origin.headers.etag;
    response.writeHead(isSame ? 304 : origin.status, origin.headers).end(origin.body ?? count);
  };
  const { store, ...rest } = options;
  const it = await filtered({ cache, ...route }, { respond, clock, cache: store, ...rest });
  const get = async (...request) => (await it.ask(...request)).body;
  const inFlight = (count) =>
    eventually(async () => expect(await it.metrics()).toContain(`requests_in_flight ${count}\n`));
  const purge = (query) => send(it.admin, `/api/cache${query}`, { method: 'DELETE' });
  return { ...it, origin, clock, get, inFlight, purge };
}

test.each(PLACES)('on a %s, an answer is served until it is stale, and says so', async (place) => {
  const it = await cached(FRESH, { place });
  const asksForLoad = { 'endpoint-load-metrics-format': 'text' };
  const miss = await it.ask('/', asksForLoad);
  expect(miss.headers['cache-status']).toBe('plimsoll; fwd=uri-miss; fwd-status=200; stored');
  it.clock.skip(30_000);
  const hit = await send2(http2Client(it.address));
  expect(hit).toMatchObject({ body: '1', headers: { age: expect.stringMatching(/^3\d$/) } });
  expect(hit.headers['cache-status']).toMatch(/^plimsoll; hit; ttl=2\d$/);
  expect(hit.headers).not.toHaveProperty('endpoint-load-metrics');
  it.clock.skip(30_000);
  expect(await it.get()).toBe('2');
});

test.each([
  ['a cookie', { ...FRESH, 'set-cookie': 'id=1' }, { 'cache-control': 'max-stale' }],
  ['a login', { 'cache-control': 's-maxage=60' }, { authorization: 'a' }],
  ['an event stream', { ...FRESH, 'content-type': 'text/event-stream' }, {}],
  ['no lifetime', { etag: 'W/"1"', 'x-a': '1' }, {}],
])('an answer with %s is not stored', async (_, headers, asked) => {
  const it = await cached(headers);
  expect([await it.get('/', asked), await it.get('/', asked)]).toEqual(['1', '2']);
  expect(await it.metrics()).toContain('plimsoll_cache_bytes 0\n');
});

test('a login gets from the cache only what is public', async () => {
  const it = await cached();
  expect([await it.get(), await it.get('/', { authorization: 'a' })]).toEqual(['1', '2']);
  it.origin.headers = { 'cache-control': 'public, max-age=60' };
  expect([
    await it.get('/', { authorization: 'a' }),
    await it.get('/', { authorization: 'b' }),
  ]).toEqual(['3', '3']);
});

test("behind auth, one client never gets another's answer", async () => {
  const route = { auth: { apiKey: { file: tempFile('keys', 'ann:a\nbob:b') } } };
  const it = await cached({}, { cache: { ttl: '1m' }, route });
  const as = (apikey) => it.get('/', { apikey });
  expect([await as('a'), await as('b'), await as('a')]).toEqual(['1', '2', '1']);
  expect(await it.statusOf()).toBe(401);
});

test('ignore stores an answer in spite of its headers, but never with its cookie', async () => {
  const cache = { ttl: '1m', ignore: ['Set-Cookie', 'Cache-Control'] };
  const it = await cached({ 'set-cookie': 'id=1', 'cache-control': 'no-store' }, { cache });
  const answers = [await it.ask(), await it.ask()];
  expect(answers.map(({ body, headers }) => [body, headers['set-cookie']])).toEqual([
    ['1', ['id=1']],
    ['1', undefined],
  ]);
});

test.each([
  ['uri', ['/a?x', {}], ['/a?y', {}], '2'],
  ['uri', ['/', { host: 'a' }], ['/', { host: 'b' }], '2'],
  ['uri', ['/', { 'x-forwarded-host': 'evil.example' }], ['/', {}], '2'],
  ['path', ['/a?x', {}], ['/a?y', {}], '1'],
  ['query:id', ['/a?id=1&utm=x', {}], ['/a?id=1', {}], '1'],
  ['query:id', ['/a?id=1', {}], ['/a?id=2', {}], '2'],
  ['cookie:lang', ['/a', { cookie: 'lang=de' }], ['/b', { cookie: 'lang=de' }], '2'],
  ['cookie:lang', ['/a', { cookie: 'lang=de' }], ['/a', { cookie: 'lang=fr' }], '2'],
])('with the key %s, after %j, %j gets answer %s', async (key, first, second, body) => {
  const it = await cached(FRESH, { cache: { key } });
  await it.get(...first);
  expect(await it.get(...second)).toBe(body);
});

test('Vary goes by the header that the app gets', async () => {
  const route = { requestHeaders: { set: { 'X-Lang': '$cookie_lang' } } };
  const it = await cached({ ...FRESH, vary: 'X-Lang' }, { route });
  const as = (lang) => it.get('/', { cookie: `lang=${lang}`, 'x-lang': 'de' });
  expect([await as('fr'), await as('de'), await as('fr')]).toEqual(['1', '2', '1']);
});

test.each([
  ['its length', 'Content-Length: 9\r\n\r\ncut'],
  ['its last chunk', 'Transfer-Encoding: chunked\r\n\r\n3\r\ncut\r\n'],
  ['any framing', '\r\ncut'],
])('a body that ends without %s is not stored', async (_, rest) => {
  const app = await rawServer((socket) =>
    socket.end(`HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n${rest}`),
  );
  const it = await filtered({ cache: true }, { app });
  await it.ask().catch(() => undefined);
  await it.settled();
  expect(await it.metrics()).toContain('plimsoll_cache_bytes 0\n');
});

test('a stale answer is revalidated, and a range or a condition is settled from the store', async () => {
  const it = await cached({ ...FRESH, etag: '"a"' });
  it.origin.body = '0123456789';
  await it.get();
  it.clock.skip(61_000);
  expect(await it.ask('/', { range: 'bytes=1-2' })).toMatchObject({ status: 206, body: '12' });
  expect(await it.statusOf('/', { 'if-none-match': '"a"' })).toBe(304);
  expect(it.app.requests.map(({ headers }) => [headers['if-none-match'], headers.range])).toEqual([
    [undefined, undefined],
    ['"a"', undefined],
  ]);
});

test('a condition that misses still fills the cache, with the whole answer', async () => {
  const it = await cached({ ...FRESH, etag: '"a"' });
  expect(await it.statusOf('/', { 'if-none-match': '"a"' })).toBe(304);
  await eventually(async () => expect(await it.metrics()).toContain('cache_entries 1\n'));
  expect(await it.ask()).toMatchObject({ status: 200, body: '2' });
});

describe('concurrent misses', () => {
  async function crowd(it, count) {
    const { open, opened } = gate();
    it.origin.wait = opened;
    const bodies = Promise.all(Array.from({ length: count }, () => it.get()));
    await it.inFlight(count);
    return { open, bodies };
  }

  test('share one fill', async () => {
    const it = await cached();
    const { open, bodies } = await crowd(it, 10);
    open();
    expect(new Set(await bodies)).toEqual(new Set(['1']));
  });

  test('each get their own private answer, and from then on wait for nobody', async () => {
    const it = await cached({ 'cache-control': 'private' });
    const first = await crowd(it, 3);
    first.open();
    expect((await first.bodies).sort()).toEqual(['1', '2', '3']);
    const second = await crowd(it, 3);
    await eventually(() => expect(it.origin.count).toBe(6), 3000);
    second.open();
    await second.bodies;
  });

  test('get a new leader when the first leaves', async () => {
    const it = await cached();
    const { open, opened } = gate();
    it.origin.wait = opened;
    const leader = await rawClient(it.address, `GET / HTTP/1.1\r\nHost: ${it.address}\r\n\r\n`);
    await eventually(() => expect(it.origin.count).toBe(1));
    const others = Promise.all([it.get(), it.get()]);
    await it.inFlight(3);
    leader.socket.resetAndDestroy();
    await eventually(() => expect(it.origin.count).toBe(2));
    open();
    expect(await others).toEqual(['2', '2']);
  });

  test('are not held up by a leader that does not read', async () => {
    const it = await cached(FRESH, { store: { size: '64MiB', maxEntry: '32MiB' } });
    it.origin.body = Buffer.alloc(20 * 2 ** 20);
    const { request, answer } = begin(it.address);
    request.end();
    (await answer).on('error', () => undefined);
    expect((await it.ask()).bytes).toHaveLength(it.origin.body.length);
    expect(it.origin.count).toBe(1);
  });
});

test('stale-while-revalidate answers at once, and renews once', async () => {
  const it = await cached({ 'cache-control': 's-maxage=60, stale-while-revalidate=60' });
  await it.get();
  const { open, opened } = gate();
  it.origin.wait = opened;
  it.clock.skip(61_000);
  expect([await it.get(), await it.get()]).toEqual(['1', '1']);
  open();
  await eventually(async () => expect(await it.get()).toBe('2'));
  expect(it.origin.count).toBe(2);
});

test('a stale answer stands in for an error, and for no backend at all, for as long as allowed', async () => {
  const it = await cached(FRESH, { cache: { staleIfError: '1h' }, log: { access: true } });
  await it.get();
  it.clock.skip(61_000);
  it.origin.status = 500;
  expect(await it.ask()).toMatchObject({ status: 200, body: '1' });
  await send(it.admin, `/api/upstreams/app/backends/${it.app.address}/drain`, { method: 'PUT' });
  await it.app.stop();
  const { body, headers } = await it.ask();
  expect([body, headers['cache-status']]).toEqual(['1', expect.stringContaining('stale-if-error')]);
  expect(it.logs.filter(({ cache }) => cache === 'stale')).toMatchObject([
    { status: 200 },
    { status: 200 },
  ]);
  it.clock.skip(3600_000);
  expect(await it.statusOf()).toBeGreaterThan(501);
});

test('an answer that must be revalidated never stands in', async () => {
  const it = await cached(
    { 'cache-control': 'max-age=60, must-revalidate' },
    { cache: { staleIfError: '1h' } },
  );
  await it.get();
  it.clock.skip(61_000);
  it.origin.status = 503;
  expect(await it.statusOf('/', { 'cache-control': 'max-stale' })).toBe(503);
});

test('the store keeps to its size, dropping what was used longest ago, and streams what is too large', async () => {
  const it = await cached(FRESH, { store: { size: '100kB', maxEntry: '40kB' } });
  const isHit = async (path) => (await it.ask(path)).headers['cache-status'].includes('hit');
  it.origin.body = 'x'.repeat(30_000);
  for (const path of ['/a', '/b', '/c', '/a', '/d']) await it.get(path);
  expect([await isHit('/a'), await isHit('/b')]).toEqual([true, false]);
  expect(Number(/^plimsoll_cache_bytes (\d+)/m.exec(await it.metrics())[1])).toBeLessThan(100_000);
  it.origin.body = 'x'.repeat(500_000);
  expect([(await it.get('/e')).length, await isHit('/e')]).toEqual([500_000, false]);
});

test('a purge takes what is under its prefix, and what is on its way in', async () => {
  const it = await cached();
  for (const path of ['/a', '/a/b?c', '/ab']) await it.get(path);
  const { open, opened } = gate();
  it.origin.wait = opened;
  const late = it.get('/a/late');
  await eventually(() => expect(it.origin.count).toBe(4));
  expect(JSON.parse((await it.purge('?prefix=/a')).body)).toEqual({ purged: 2 });
  open();
  await late;
  expect([await it.get('/ab'), await it.get('/a'), await it.get('/a/late')]).toEqual([
    '3',
    '5',
    '6',
  ]);
  expect((await it.purge('?path=/a')).status).toBe(400);
});

test('a reload keeps the answers of a route, unless it changes what the app is asked', async () => {
  const it = await cached();
  await it.get();
  await it.reroute({ cache: true, responseHeaders: { set: { 'X-New': '1' } } });
  expect(await it.ask()).toMatchObject({ body: '1', headers: { 'x-new': '1' } });
  await it.reroute({ cache: true, requestHeaders: { set: { 'X-New': '1' } } });
  expect(await it.get()).toBe('2');
});

test('clients that pass a subrequest unnamed share only public answers', async () => {
  const route = { auth: { request: { url: (await recordingServer()).url } } };
  const it = await cached(FRESH, { route });
  const both = async (path) => [
    await it.get(path, { cookie: 'a' }),
    await it.get(path, { cookie: 'b' }),
  ];
  expect(await both('/own')).toEqual(['1', '2']);
  it.origin.headers = { 'cache-control': 'public, max-age=60' };
  expect(await both('/common')).toEqual(['3', '3']);
});

test('paths that a rewrite moves into the query stay apart, whatever the key', async () => {
  const route = { match: { regex: '^/u/(.)$' }, rewrite: { path: '/user?id=$1' } };
  const it = await cached(FRESH, { route, cache: { key: 'path' } });
  expect([await it.get('/u/a'), await it.get('/u/b'), await it.get('/u/a')]).toEqual([
    '1',
    '2',
    '1',
  ]);
});

test('misses of different variants are fetched side by side', async () => {
  const it = await cached({ ...FRESH, vary: 'x-lang' });
  const [first, rest] = [gate(), gate()];
  it.origin.wait = first.opened;
  const answers = [...'abcdd'].map((lang) => it.get('/', { 'x-lang': lang }));
  await it.inFlight(5);
  it.origin.wait = rest.opened;
  first.open();
  await Promise.race(answers);
  await eventually(() => expect(it.origin.count).toBe(4));
  rest.open();
  expect(new Set(await Promise.all(answers)).size).toBe(4);
});

describe('what one request asks for', () => {
  test.each([{ 'if-match': '"2"' }, { 'if-unmodified-since': 'Sat, 01 Jan 2000 00:00:00 GMT' }])(
    '%j is for the origin to decide',
    async (headers) => {
      const it = await cached({ ...FRESH, etag: '"1"' });
      expect([await it.get(), await it.get('/', headers), await it.get()]).toEqual(['1', '2', '1']);
      expect(it.app.requests[1].headers).toMatchObject(headers);
    },
  );

  const ODD = [
    ['no-store', { 'cache-control': 'no-cache, no-store' }, 200],
    ['a login', { 'cache-control': 'no-cache', authorization: 'Bearer a' }, 200],
    ['a refusal', { 'cache-control': 'no-cache' }, 400],
  ];

  test.each(ODD)('%s evicts nothing', async (_name, headers, status) => {
    const it = await cached({ 'cache-control': 'public, max-age=60' });
    await it.get();
    Object.assign(it.origin, { status, headers: status === 200 ? FRESH : {} });
    expect([await it.get('/', headers), await it.get()]).toEqual(['2', '1']);
  });

  test.each(ODD)('%s does not stop others from sharing a fill', async (_name, headers, status) => {
    const it = await cached();
    Object.assign(it.origin, { status, headers: status === 200 ? FRESH : {} });
    await it.get('/', headers);
    const release = gate();
    Object.assign(it.origin, { status: 200, headers: FRESH, wait: release.opened });
    const answers = Promise.all([it.get(), it.get(), it.get()]);
    await it.inFlight(3);
    release.open();
    expect(await answers).toEqual(['2', '2', '2']);
  });

  test('a range that does not fit gets an error with no lifetime', async () => {
    const it = await cached();
    await it.get();
    const { status, headers } = await it.ask('/', { range: 'bytes=9-' });
    expect([status, headers['cache-control']]).toEqual([416, undefined]);
  });
});
