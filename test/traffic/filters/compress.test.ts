import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { brotliDecompressSync, createBrotliDecompress, createGunzip, gunzipSync } from 'node:zlib';
import { begin, http2Client, rawClient, send2 } from '../../support/clients.js';
import { echoUpgrades, filtered, PLACES, UPGRADE } from '../../support/filters.js';
import { eventually, gate } from '../../support/wait.js';

const TEXT = randomBytes(600_000).toString('hex');
const HTML = { 'content-type': 'text/html; charset=utf-8' };
const GZIP = { 'accept-encoding': 'gzip' };
const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync };

const textOf = ({ headers, bytes }) =>
  String(DECODERS[headers['content-encoding']]?.(bytes) ?? bytes);

function serving(headers = {}, { status = 200, body = TEXT, route, ...options } = {}) {
  const respond = (_request, response) =>
    response.writeHead(status, { ...HTML, 'content-length': body.length, ...headers }).end(body);
  return filtered({ compress: true, ...route }, { respond, ...options });
}

test.each(PLACES)(
  'on a %s, each version of HTTP gets the whole text in fewer bytes',
  async (place) => {
    const it = await serving({ etag: '"a"', 'accept-ranges': 'bytes', vary: 'Cookie' }, { place });
    const answers = [
      await it.ask('/', GZIP),
      await send2(http2Client(it.address), { 'accept-encoding': 'br' }),
    ];
    for (const answer of answers) {
      expect(textOf(answer) === TEXT).toBe(true);
      expect(answer.bytes.length).toBeLessThan(0.7 * TEXT.length);
      expect(answer.headers).toMatchObject({ etag: 'W/"a"', vary: 'Cookie, Accept-Encoding' });
      expect(answer.headers).not.toHaveProperty('accept-ranges');
    }
    await it.settled();
    expect(await it.heldBytes()).toBe(0);
  },
);

test.each([
  ['gzip, deflate, br, zstd', 'br'],
  ['br;q=0.5, GZIP', 'gzip'],
  ['*, br;q=0', 'gzip'],
  ['gzip;q=0', undefined],
  ['gzip;q=0.5, identity', undefined],
  ['', undefined],
])('Accept-Encoding: %j gets %s, and Vary', async (accepted, coding) => {
  const answer = await (await serving()).ask('/', { 'accept-encoding': accepted });
  expect([answer.headers['content-encoding'], answer.headers.vary]).toEqual([
    coding,
    'Accept-Encoding',
  ]);
  expect(textOf(answer) === TEXT).toBe(true);
});

test.each([
  ['an image', { 'content-type': 'image/png' }, {}],
  ['an event stream', { 'content-type': 'text/event-stream' }, {}],
  ['what is encoded already', { 'content-encoding': 'zstd' }, {}],
  ['no-transform', { 'cache-control': 'max-age=1, no-transform' }, {}],
  ['a short text', {}, { body: 'x'.repeat(1023) }],
  ['a range', { 'content-range': 'bytes 0-1199999/2000000' }, { status: 206 }],
  ['a type that is not listed', {}, { route: { compress: { types: 'application/json' } } }],
])('%s passes as it is', async (_name, headers, options) => {
  const answer = await (await serving({ etag: '"a"', ...headers }, options)).ask('/', GZIP);
  expect(answer.headers).toMatchObject({ etag: '"a"', ...headers });
  expect(answer.body === (options.body ?? TEXT)).toBe(true);
});

test('HEAD has the headers of GET, and a tunnel passes', async () => {
  const it = await serving({ 'content-type': 'application/problem+json' });
  const { headers } = await it.ask('/', GZIP, { method: 'HEAD' });
  expect([headers['content-encoding'], headers['content-length']]).toEqual(['gzip', undefined]);
  echoUpgrades(it.app);
  const tunnel = await rawClient(
    it.address,
    UPGRADE.replace('Host', 'Accept-Encoding: gzip\r\nHost'),
  );
  await tunnel.receives(/^HTTP\/1.1 101/);
  tunnel.write('ping');
  await tunnel.receives(/ping$/);
});

test('one cached answer serves each coding, a range and a 304', async () => {
  const it = await serving(
    { etag: '"a"', 'cache-control': 'max-age=60' },
    { body: TEXT.slice(0, 9000), route: { cache: true } },
  );
  for (const headers of [GZIP, {}, { 'accept-encoding': 'br' }])
    expect(textOf(await it.ask('/', headers))).toBe(TEXT.slice(0, 9000));
  expect(await it.ask('/', { ...GZIP, range: 'bytes=0-3' })).toMatchObject({
    status: 206,
    body: TEXT.slice(0, 4),
    headers: { etag: '"a"', vary: 'Accept-Encoding' },
  });
  expect(await it.statusOf('/', { ...GZIP, range: 'bytes=0-3', 'if-range': 'W/"a"' })).toBe(200);
  expect(await it.ask('/', { ...GZIP, 'if-none-match': 'W/"a"' })).toMatchObject({
    status: 304,
    headers: { etag: 'W/"a"', vary: 'Accept-Encoding' },
  });
  expect(it.app.requests).toHaveLength(1);
});

test.each([
  ['gzip', createGunzip],
  ['br', createBrotliDecompress],
])('in %s, each piece of a stream arrives before the next is sent', async (coding, decoder) => {
  const opened = gate();
  const respond = (_request, response) => {
    response.writeHead(200, HTML).flushHeaders();
    opened.open(response);
  };
  const it = await filtered({ compress: true }, { respond });
  const { request, answer } = begin(it.address, { headers: { 'accept-encoding': coding } });
  request.end();
  const [response, app] = [await answer, await opened.opened];
  const text = response.pipe(decoder());
  for (const piece of ['a', 'bc', 'd']) {
    app.write(piece);
    expect(String(await once(text, 'data'))).toBe(piece);
  }
  app.addTrailers({ 'x-sum': '4' });
  app.end();
  await once(text, 'end');
  expect(response.trailers).toEqual({ 'x-sum': '4' });
});

test('a body that is cut never looks whole', async () => {
  const respond = (_request, response) =>
    response.writeHead(200, HTML).write(TEXT, () => response.destroy());
  const it = await filtered({ compress: true }, { respond });
  await expect(it.ask('/', GZIP)).rejects.toThrow();
  await it.settled();
  expect(await it.heldBytes()).toBe(0);
});

describe('with readers that stall', () => {
  async function endless() {
    const apps = [];
    const piece = randomBytes(64 * 1024);
    const respond = (_request, response) => {
      const app = { bytes: 0, end: () => response.end() };
      const pour = () => {
        if (response.writableEnded) return;
        do app.bytes += piece.length;
        while (response.write(piece));
      };
      apps.push(app);
      response.writeHead(200, HTML).on('drain', pour);
      pour();
    };
    return { ...(await filtered({ compress: true }, { respond })), apps };
  }

  test('the backend is held back, and all arrives once the reader goes on', async () => {
    const it = await endless();
    const stream = http2Client(it.address).request(GZIP);
    await once(stream, 'response');
    let before;
    await eventually(() => expect(before).toBe((before = it.apps[0].bytes)), 20_000, 200);
    expect(await it.heldBytes()).toBeLessThan(1024 * 1024);
    it.apps[0].end();
    expect(gunzipSync(await buffer(stream)).length).toBe(it.apps[0].bytes);
  });

  test('compressors are bounded, and are freed when their clients leave', async () => {
    const respond = (_request, response) => response.writeHead(200, HTML).write('x');
    const it = await filtered({ compress: true }, { respond });
    const session = http2Client(it.address);
    const codings = [];
    for (let i = 0; i < 42; i++) {
      const stream = session
        .request({ 'accept-encoding': 'gzip, br' })
        .on('error', () => undefined);
      codings.push((await once(stream, 'response'))[0]['content-encoding']);
    }
    expect(codings).toEqual([
      ...Array(8).fill('br'),
      ...Array(32).fill('gzip'),
      undefined,
      undefined,
    ]);
    session.destroy();
    await it.settled();
    expect(await it.heldBytes()).toBe(0);
  });
});
