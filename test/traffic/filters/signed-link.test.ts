import { plimsoll } from '../../support/command.js';
import { tempFile } from '../../support/files.js';
import { filtered, settingsFor } from '../../support/filters.js';

const sign = async (...args) => (await plimsoll(['sign', ...args]).exited).stdout.trim();

test("nginx's secure_link_secret passes, and the app is asked for the link without its hash", async () => {
  const it = await filtered({ signedLink: { secret: 'mySecret', form: 'nginx' } });
  const link = '/p/a53bee08a4bf0bbea978ddf736363a12/index.html';
  expect(await sign('/p/index.html', '--secret', 'mySecret', '--form', 'nginx')).toBe(link);
  expect(await it.statusOf(link)).toBe(200);
  for (const path of [`${link}x`, '/p/index.html', `${link}/../other`])
    expect(await it.statusOf(path)).toBe(403);
  expect(it.app.requests).toMatchObject([{ url: '/p/index.html' }]);
});

test("nginx's expiring form passes, for its client and until its time", async () => {
  const port = { trustedProxies: '127.0.0.1' };
  const it = await filtered({ signedLink: { secret: 'secret', form: 'nginx-expiring' } }, { port });
  const flags = ['--secret', 'secret', '--form', 'nginx-expiring', '--client', '127.0.0.1'];
  const link = '/s/link?md5=_e4Nc3iduzkWRm01TBBNYw&expires=2147483647';
  expect(await sign('/s/link', ...flags, '--expires', '2147483647')).toBe(link);
  expect(await it.statusOf(link)).toBe(200);
  expect(await it.statusOf(link, { 'x-forwarded-for': '192.0.2.1' })).toBe(403);
  expect(await it.statusOf(link.replace(/7$/, '8'))).toBe(403);
  expect(await it.statusOf(await sign('/s/link', ...flags, '--expires', '1000000000'))).toBe(410);
});

test('the default form covers the path and the query, and takes an older secret too', async () => {
  const route = { match: { prefix: '/files' }, signedLink: { secret: ['new', 'old'] } };
  const it = await filtered(route);
  const file = tempFile('a.json', JSON.stringify(settingsFor(route, it.app)));
  const url = await sign('https://shop.example/files/é b.pdf?size=1', '--config', file);
  const link = url.replace('https://shop.example', '');
  expect(link).toMatch(/^\/files\/%C3%A9%20b.pdf\?size=1&signature=[\w-]{43}&expires=\d+$/);
  expect(await it.statusOf(link)).toBe(200);
  for (const forged of [link.replace('=1', '=2'), `${link}&more`, `${link}&expires=1`])
    expect(await it.statusOf(forged)).toBe(403);
  expect(await it.statusOf(await sign('/files/a', '--secret', 'old'))).toBe(200);
  expect(await it.statusOf(await sign('/files/a', '--secret', 'other'))).toBe(403);
});

test.each([
  [['/a'], 'PLIMSOLL_LINK_SECRET'],
  [['a', '--secret', 's'], 'one path or URL'],
  [['/a', '--secret', ''], '--secret: expected text that is not empty'],
  [['/a', '--secret', 's', '--form', 'nginx'], 'a path with a prefix'],
  [['/a', '--secret', 's', '--form', 'nginx-expiring'], '--client IP'],
  [['/a', '--secret', 's', '--expires', '60'], 'such as 1h'],
])('sign %j is refused with "%s"', async (args, message) => {
  const { code, stderr } = await plimsoll(['sign', ...args]).exited;
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
