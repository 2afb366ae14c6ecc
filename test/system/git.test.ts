import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../support/files.js';
import { startGitServer } from './support/git-server.js';
import { sha256 } from './support/origin.js';
import { program } from './support/programs.js';
import { runProxy, runTlsProxy } from './support/proxy.js';
import { run } from './support/run.js';

// git sends a pack in chunks once it outgrows `http.postBuffer`, which is 1 MiB.
const FILE_BYTES = 8 << 20;
const IDENTITY = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];

it.each([
  ['HTTP/1.1', runProxy, '1.1'],
  ['HTTP/2', runTlsProxy, '2'],
])('lets git push a large commit and clone it again over %s', async (_, runIt, version) => {
  const [served, author, reader] = [tempFolder(), tempFolder(), tempFolder()];
  const servers = [await startGitServer(served), await startGitServer(served)];
  const { url, caFile, settled } = await runIt(servers);
  const env = { GIT_SSL_CAINFO: caFile };
  const git = (cwd, ...args) => run(program('git'), [...IDENTITY, ...args], { cwd, env });
  const bytes = randomBytes(FILE_BYTES);
  await git(served, 'init', '--bare', '--initial-branch=main', 'shop.git');

  await git(author, 'clone', `${url}/shop.git`, '.');
  writeFileSync(join(author, 'stock'), bytes);
  await git(author, 'add', 'stock');
  await git(author, 'commit', '--message=Add stock');
  await git(author, 'push', 'origin', 'HEAD:main');
  await git(reader, 'clone', `${url}/shop.git`, '.');

  expect(await git(reader, 'rev-parse', 'HEAD')).toBe(await git(author, 'rev-parse', 'HEAD'));
  expect(sha256(readFileSync(join(reader, 'stock')))).toBe(sha256(bytes));
  expect(servers.flatMap(({ requests }) => requests)).toContainEqual({
    url: '/shop.git/git-receive-pack',
    headers: expect.objectContaining({
      'transfer-encoding': 'chunked',
      via: expect.stringMatching(`^${version} `),
    }),
  });
  await settled();
});
