import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseConfig } from '../../../src/config/load.js';
import { begin } from '../../support/clients.js';
import { tempFolder } from '../../support/files.js';
import { filtered, PLACES, skippingClock } from '../../support/filters.js';
import { deadAddress, recordingServer } from '../../support/servers.js';

const REPORT = '0123456789'.repeat(50_000);

/** The app answers with the headers that the request gives as JSON in `x-say`. */
async function accelerated(route = {}, { more = [], ...options } = {}) {
  const root = tempFolder();
  mkdirSync(join(root, 'private'));
  writeFileSync(join(root, 'private/a b.txt'), REPORT);
  const respond = ({ headers }, response) =>
    response.writeHead(200, JSON.parse(headers['x-say'] ?? '{}')).end('from the app');
  const routes = [
    { accel: true, ...route },
    { match: { prefix: '/private' }, internal: true, files: { root } },
    ...more,
  ];
  const it = await filtered(routes, { respond, ...options });
  const say = (said, headers = {}, request = {}) =>
    it.ask('/get', { 'x-say': JSON.stringify(said), ...headers }, request);
  return { ...it, say };
}

const TO_FILE = { 'x-accel-redirect': '/private/a%20b.txt' };

test.each(PLACES)('on a %s, the app hands out a file that no client can ask for', async (place) => {
  const it = await accelerated({ rewrite: { prefix: '/v2' } }, { place });
  const kept = {
    'content-type': 'text/csv',
    'content-disposition': 'attachment',
    'set-cookie': ['a=1'],
  };
  const answer = await it.say(
    { ...TO_FILE, ...kept, 'x-other': '1' },
    {},
    { method: 'POST', body: 'hi' },
  );
  expect(answer.body === REPORT).toBe(true);
  expect(answer.headers).toMatchObject(kept);
  expect(Object.keys(answer.headers).filter((name) => name.startsWith('x-'))).toEqual([]);

  expect(await it.statusOf('/private/a%20b.txt', TO_FILE)).toBe(404);
  expect(await it.statusOf('/x/..;/private/a%20b.txt')).toBe(400);
  expect(it.app.requests.map(({ url }) => url)).toEqual(['/v2/get']);
  await it.settled();
});

test('a range, a HEAD and a name that is not escaped work', async () => {
  const it = await accelerated();
  const said = { 'x-accel-redirect': '/private/a b.txt' };
  expect(await it.say(said, { range: 'bytes=2-4' })).toMatchObject({ status: 206, body: '234' });
  expect((await it.say(said, {}, { method: 'HEAD' })).headers['content-length']).toBe('500000');
});

test.each([
  ['/private/none', 404],
  ['/private/../private/a%20b.txt', 404],
  ['http://elsewhere.example/', 500],
  ['/again', 500],
])('a redirect to %s gets %d, and not the lifetime of a file', async (to, status) => {
  const it = await accelerated();
  const answer = await it.say({ 'x-accel-redirect': to, 'cache-control': 'max-age=999' });
  expect([answer.status, answer.headers['cache-control']]).toEqual([status, undefined]);
  await it.settled();
});

test.each(PLACES)(
  'on a %s, a redirect can lead to another upstream, with no body',
  async (place) => {
    const store = await recordingServer('stored');
    const more = [{ match: { prefix: '/blobs' }, internal: true, upstream: 'store' }];
    const it = await accelerated(
      { requestHeaders: { remove: 'Cookie' } },
      { place, more, upstreams: { store } },
    );
    const answer = await it.say(
      { 'x-accel-redirect': '/blobs/1?sig=a' },
      { cookie: 'a=1' },
      { method: 'PUT', body: 'hi' },
    );
    expect(answer.body).toBe('stored');
    const [{ method, url, headers }] = store.requests;
    expect([method, url, headers.cookie, headers['content-length']]).toEqual([
      'GET',
      '/blobs/1?sig=a',
      undefined,
      undefined,
    ]);
  },
);

test('a failure after a redirect does not tell a calling sidecar that its POST was not delivered', async () => {
  const more = [{ match: { prefix: '/blobs' }, internal: true, upstream: 'store' }];
  const upstreams = { store: { address: await deadAddress() } };
  const it = await accelerated({}, { place: 'inbound', more, upstreams });
  const via = { via: '1.1 plimsoll-0123abcd' };
  const { status, headers } = await it.say({ 'x-accel-redirect': '/blobs/1' }, via, {
    method: 'POST',
  });
  expect([status, headers['proxy-status']]).toEqual([502, 'plimsoll; error=connection_refused']);
});

test("X-Accel-Expires is the cache's, and a redirect is never stored", async () => {
  const clock = skippingClock();
  const it = await accelerated({ cache: { ttl: '1h' } }, { clock });
  const fetchesFor = async (said, skipMs = 0) => {
    it.app.requests.length = 0;
    clock.skip(2 * 3_600_000);
    await it.say(said);
    clock.skip(skipMs);
    expect((await it.say(said)).headers).not.toHaveProperty('x-accel-expires');
    return it.app.requests.length;
  };
  expect(await fetchesFor({ 'x-accel-expires': '60', 'cache-control': 'no-cache' })).toBe(1);
  expect(await fetchesFor({ 'x-accel-expires': '60' }, 61_000)).toBe(2);
  expect(await fetchesFor({ 'x-accel-expires': '0', 'cache-control': 'max-age=60' })).toBe(2);
  expect(await fetchesFor(TO_FILE)).toBe(2);
});

test('X-Accel-Limit-Rate paces the file, whose client can leave', async () => {
  const it = await accelerated();
  const said = JSON.stringify({ ...TO_FILE, 'x-accel-limit-rate': '100' });
  const { request, answer } = begin(it.address, { headers: { 'x-say': said } });
  request.end();
  const first = await new Promise((resolve) =>
    answer.then((response) => response.on('error', resolve).once('data', resolve)),
  );
  expect(first.length).toBeLessThan(5000);
  request.destroy();
  await it.settled();
});

test('without accel, the headers are passed on and not obeyed', async () => {
  const it = await accelerated({ accel: false });
  expect(await it.say(TO_FILE)).toMatchObject({ body: 'from the app', headers: TO_FILE });
});

test.each([
  [{ internal: true }, 'needs a path in match'],
  [{ upstream: 'a', respond: {} }, 'cannot go with respond or files'],
  [{ upstream: 'b' }, 'inbound[0].routes[0].upstream'],
  [{ buffer: '1GiB' }, '32MiB at most'],
  [{ rewrite: { host: 'a', cookiePath: true } }, 'needs prefix'],
])('the route %j is refused', (route, problem) => {
  const inbound = [{ listen: ':7143', app: '127.0.0.1:8080', routes: [route] }];
  expect(() => parseConfig({ inbound, upstreams: { a: { service: 'a' } } }, {})).toThrow(problem);
});
