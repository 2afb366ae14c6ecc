import { randomBytes } from 'node:crypto';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { runCheck } from '../support/checks.js';
import { httpServer } from '../support/servers.js';

const KIB = 1024;
const PAGE = `<html>${'<p>orders</p>'.repeat(40)}maintenance mode</html>`;

async function check(expectation, headers, body, method = 'GET') {
  const app = await httpServer((_request, response) => response.writeHead(200, headers).end(body));
  return (await runCheck({ method, expect: expectation }, { target: app.url })).detail.replace(
    /^\w+ \/ /,
    '',
  );
}

const encoded = (coding) => ({ 'Content-Encoding': coding });

test.each([
  ['gzip', gzipSync],
  ['X-GZIP', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
  ['gzip, identity, br', (page) => brotliCompressSync(gzipSync(page))],
  ['gzip', (page) => Buffer.concat([gzipSync('first member'), gzipSync(page)])],
  ['UTF-8', (page) => page],
])('a body in %s is matched as decoded', async (coding, encode) => {
  const run = (expectation) => check(expectation, encoded(coding), encode(PAGE));
  expect(await run({ body: 'maintenance mode' })).toBe('returned 200');
  expect(await run({ bodyNot: 'maintenance mode' })).toContain('matches expect.bodyNot');
});

test.each([
  ['gzip', 'not gzip at all', 'its body is not valid gzip'],
  ['gzip', gzipSync(PAGE).subarray(0, -12), 'its body is not valid gzip'],
  ['br', gzipSync(PAGE), 'its body is not valid br'],
  ['compress', PAGE, 'its Content-Encoding is not one that Plimsoll can decode'],
  ['gzip,gzip,gzip,gzip', PAGE, 'its body has too many encodings'],
])('a body in %s that cannot be decoded never passes bodyNot', async (coding, body, reason) => {
  expect(await check({ bodyNot: 'anything' }, encoded(coding), body)).toBe(`failed: ${reason}`);
  expect(await check({}, encoded(coding), body)).toBe('returned 200');
});

test('no body at all needs no decoding', async () => {
  expect(await check({ bodyNot: 'x' }, encoded('gzip'), '', 'HEAD')).toBe('returned 200');
});

test.each([
  [
    'that inflates to 256 MiB',
    () => Buffer.concat(Array(256).fill(gzipSync(Buffer.alloc(KIB * KIB)))),
  ],
  ['that does not compress', () => gzipSync(randomBytes(2 * KIB * KIB))],
])('the first 256 KiB of a body %s are matched, and no more', async (_name, rest) => {
  const start = Buffer.concat([randomBytes(256 * KIB - 6), Buffer.from('insideoutside')]);
  const body = Buffer.concat([gzipSync(start), rest()]);
  expect(await check({ body: 'inside', bodyNot: 'outside' }, encoded('gzip'), body)).toBe(
    'returned 200',
  );
});

test.each([
  ['iso-8859-1', 'latin1'],
  ['"UTF-16LE"', 'utf16le'],
  ['iso-8859-1', 'utf8'],
  ['nonsense', 'utf8'],
])('text labelled %s and written in %s is matched', async (charset, encoding) => {
  const headers = { 'Content-Type': `text/html; charset=${charset}` };
  expect(await check({ body: 'fermé.' }, headers, Buffer.from('café fermé.', encoding))).toBe(
    'returned 200',
  );
});

test.each([
  ['iso-8859-1', Buffer.from('café', 'latin1')],
  ['nonsense', Buffer.from('café', 'latin1')],
  ['utf-16', Buffer.from('\ufeffcafé', 'utf16le').swap16()],
])('so is the last character of text labelled %s', async (charset, body) => {
  const headers = { 'Content-Type': `text/html; charset=${charset}` };
  expect(await check({ body: 'café' }, headers, body)).toBe('returned 200');
});
