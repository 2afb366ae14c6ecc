import { send } from '../support/clients.js';
import { runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { settingsFor } from '../support/filters.js';
import { recordingServer } from '../support/servers.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

const PASSWORD = 'pä:ss wörd';
const htpasswd = async (name, ...flags) =>
  (await run(program('htpasswd'), ['-nb', ...flags, name, PASSWORD])).trim();

async function guarded(lines) {
  const auth = { basic: { file: tempFile('htpasswd', lines.join('\n')) } };
  const { proxy } = await runSidecar(
    settingsFor({ match: { prefix: '/in' }, auth }, await recordingServer()),
  );
  const statusOf = async (login, path = '/in') => (await send(proxy, path, { auth: login })).status;
  return statusOf;
}

test('every hash that htpasswd writes is understood', async () => {
  const kinds = {
    bcrypt: ['-B'],
    md5: ['-m'],
    sha1: ['-s'],
    sha256: ['-2'],
    sha512: ['-5', '-r', '2000'],
  };
  const lines = await Promise.all(
    Object.entries(kinds).map(([name, flags]) => htpasswd(name, ...flags)),
  );
  const statusOf = await guarded([...lines, 'broken:$2y$05$short']);
  const got = {};
  for (const name of [...Object.keys(kinds), 'broken', 'nobody'])
    got[name] = [await statusOf(`${name}:${PASSWORD}`), await statusOf(`${name}:${PASSWORD}x`)];
  const passing = Object.keys(kinds).map((name) => [name, [200, 401]]);
  expect(got).toEqual({ ...Object.fromEntries(passing), broken: [401, 401], nobody: [401, 401] });
});

test.each(['5', '6'])(
  "a $%s$ line passes with any salt that Apache's own check takes",
  async (kind) => {
    const salts = ['a+b=', 'a-b_c', '@#%&(){}[]<>?~^|', 'rounds=1000$x', 'longer.than.sixteen'];
    const passwords = ['x', PASSWORD, 'p'.repeat(32), 'q'.repeat(64), 'r'.repeat(200)];
    const lines = [];
    for (const [index, salt] of salts.entries()) {
      const hash = await run(program('openssl'), [
        'passwd',
        `-${kind}`,
        '-salt',
        salt,
        passwords[index],
      ]);
      lines.push(`user${index}:${hash.trim()}`);
    }
    const file = tempFile('htpasswd', `${lines.join('\n')}\n`);
    const statusOf = await guarded(lines);
    for (const [index, password] of passwords.entries()) {
      await run(program('htpasswd'), ['-vb', file, `user${index}`, password]);
      const login = `user${index}:${password}`;
      expect([await statusOf(login), await statusOf(`${login}x`)]).toEqual([200, 401]);
    }
  },
);

test('a hash that takes for ever holds up no other request, and only so many wait for it', async () => {
  const ann = await htpasswd('ann', '-B');
  const statusOf = await guarded([ann, ann.replace(/^ann:\$2y\$05/, () => 'slow:$2y$31')]);
  expect(await statusOf(`ann:${PASSWORD}`)).toBe(200);

  const guesses = Array.from({ length: 65 }, (_, index) =>
    statusOf(`slow:${index}`).catch(() => undefined),
  );
  expect(await Promise.race(guesses)).toBe(503);
  expect([await statusOf(undefined, '/open'), await statusOf(`ann:${PASSWORD}`)]).toEqual([
    200, 200,
  ]);
});
