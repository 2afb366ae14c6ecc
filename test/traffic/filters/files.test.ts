import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, rmSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { begin, http2Client, send2 } from '../../support/clients.js';
import { tempFolder } from '../../support/files.js';
import { filtered } from '../../support/filters.js';

async function site(contents, { files, ...route } = {}, options = {}) {
  const root = join(tempFolder(), 'www');
  const write = (name, content) => {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  };
  for (const [name, content] of Object.entries(contents)) write(name, content);
  return { ...(await filtered({ files: { root, ...files }, ...route }, options)), root, write };
}

test('a file is served with its type, and a folder by its index', async () => {
  const it = await site({ 'index.html': 'home', 'a/index.html': 'a', 'é b.css': 'css', 'c/d': '' });
  expect(await it.ask('/%C3%A9%20b.css?v=1')).toMatchObject({
    body: 'css',
    headers: { 'content-type': 'text/css; charset=utf-8' },
  });
  expect([(await it.ask('/')).body, (await it.ask('/a/')).body]).toEqual(['home', 'a']);
  expect(await it.ask('//a?b')).toMatchObject({ status: 301, headers: { location: '/a/?b' } });
  expect(await it.ask('/c/d')).toMatchObject({ status: 200, body: '' });
  expect([await it.statusOf('/c/'), await it.statusOf('/', {}, { method: 'PUT' })]).toEqual([
    404, 405,
  ]);
});

test.each([
  [{ range: 'bytes=2-4' }, 206, '234'],
  [{ range: 'bytes=-2' }, 206, '89'],
  [{ range: 'bytes=-99' }, 206, '0123456789'],
  [{ range: 'bytes=8-99' }, 206, '89'],
  [{ range: 'bytes=10-' }, 416, ''],
  [{ range: 'bytes=0-1,5-6' }, 200, '0123456789'],
  [{ range: 'lines=1-2' }, 200, '0123456789'],
  [{ range: 'bytes=2-4', 'if-range': 'ETAG' }, 206, '234'],
  [{ range: 'bytes=2-4', 'if-range': '"old"' }, 200, '0123456789'],
  [{ 'if-none-match': '"old", W/ETAG' }, 304, ''],
  [{ 'if-modified-since': 'DATE' }, 304, ''],
  [{ 'if-modified-since': 'DATE', 'if-none-match': '"old"' }, 200, '0123456789'],
  [{ 'if-match': '"old"' }, 412, ''],
])('%j gets %d', async (asked, status, body) => {
  const it = await site({ a: '0123456789' });
  const {
    headers: { etag, 'last-modified': date },
  } = await it.ask('/a');
  const fill = (value) => value.replace('ETAG', etag).replace('DATE', date);
  const headers = Object.fromEntries(
    Object.entries(asked).map(([name, value]) => [name, fill(value)]),
  );
  expect(await it.ask('/a', headers)).toMatchObject({ status, body });
  expect(await send2(http2Client(it.address), { ':path': '/a', ...headers })).toMatchObject({
    status,
    body,
  });
});

test('nothing outside the root is reachable, nor what is hidden or no plain file', async () => {
  const it = await site({
    '../secret': 'no',
    '../www2/a': 'no',
    '.env': 'no',
    '.well-known/a': 'yes',
  });
  symlinkSync('../secret', join(it.root, 'link'));
  symlinkSync('../www2', join(it.root, 'next'));
  execFileSync('mkfifo', [join(it.root, 'pipe')]);
  const paths = ['/../secret', '/%2e%2e/secret', '/..%2Fsecret', '/..\\secret', '/link', '/next/a'];
  paths.push('/.env', '/%2Eenv', '/pipe', '/a%00', `/${'x'.repeat(5000)}`);
  expect(await Promise.all(paths.map((path) => it.statusOf(path)))).toEqual(paths.map(() => 404));
  expect(await it.statusOf('/.well-known/a')).toBe(200);
});

test("a ConfigMap's links work, before and after the kubelet swaps them", async () => {
  const it = await site({ '..1/a.txt': 'one', '..2/a.txt': 'two' });
  symlinkSync('..1', join(it.root, '..data'));
  symlinkSync('..data/a.txt', join(it.root, 'a.txt'));
  expect((await it.ask('/a.txt')).body).toBe('one');
  symlinkSync('..2', join(it.root, '..next'));
  renameSync(join(it.root, '..next'), join(it.root, '..data'));
  rmSync(join(it.root, '..1'), { recursive: true });
  expect([(await it.ask('/a.txt')).body, await it.statusOf('/..data/a.txt')]).toEqual(['two', 404]);
});

test('what is missing gets the fallback, or goes on to the app', async () => {
  const rewrite = { match: { prefix: '/ui' }, rewrite: { prefix: '/' } };
  const single = await site(
    { 'index.html': 'app', a: 'a' },
    { ...rewrite, files: { fallback: '/index.html' } },
  );
  expect([(await single.ask('/ui/a')).body, (await single.ask('/ui/b/c')).body]).toEqual([
    'a',
    'app',
  ]);

  const mixed = await site({ a: 'a' }, { files: { passMissing: true } }, { place: 'inbound' });
  const answers = [
    await mixed.ask('/a'),
    await mixed.ask('/b'),
    await mixed.ask('/a', {}, { method: 'PUT' }),
  ];
  expect(answers.map(({ body }) => body)).toEqual(['a', 'ok', 'ok']);
});

test('a large file arrives whole, and one that shrinks meanwhile is seen to be cut', async () => {
  const bytes = Buffer.alloc(32 * 2 ** 20, 'abcdefg');
  const it = await site({ large: bytes });
  expect((await it.ask('/large')).bytes.equals(bytes)).toBe(true);

  const { request, answer } = begin(it.address, { path: '/large' });
  request.end();
  const response = await answer;
  truncateSync(join(it.root, 'large'), 10);
  await expect(buffer(response)).rejects.toThrow('aborted');
  await it.settled();
});

test('a client that stops reading is let go', async () => {
  const it = await site(
    { large: Buffer.alloc(32 * 2 ** 20) },
    {},
    { limits: { clientIdle: '200ms' } },
  );
  const { request, answer } = begin(it.address, { path: '/large' });
  request.end();
  (await answer).on('error', () => undefined);
  await it.settled();
  expect(await it.metrics()).toContain('code="200"} 1');
});

test.each(['/', '/site'])(
  'a folder moved to %s is redirected to as the client names it',
  async (prefix) => {
    const pages = { 'index.html': 'a', 'sub/index.html': 'b' };
    const contents = Object.entries(pages).map(([name, text]) => [join(prefix, name), text]);
    const it = await site(Object.fromEntries(contents), {
      match: { prefix: '/docs' },
      rewrite: { prefix },
    });
    for (const [path, body] of [
      ['/docs', 'a'],
      ['/docs/sub', 'b'],
    ]) {
      expect((await it.ask(`${path}?q`)).headers.location).toBe(`${path}/?q`);
      expect((await it.ask(`${path}/`)).body).toBe(body);
    }
  },
);
