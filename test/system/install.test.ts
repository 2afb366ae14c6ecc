import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, start } from '../support/command.js';
import { tempFolder } from '../support/files.js';
import { program } from './support/programs.js';

const INSTALL_TIMEOUT_MS = 300_000;

// npm needs the user's registry and cache, but not what a surrounding `npm run` or git hook says
// about this checkout.
const USER_ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package_|lifecycle_|config_local_prefix)|GIT_)/.test(name),
  ),
);

async function run(cwd, name, args, env = {}) {
  const { code, stdout, stderr } = await start(program(name), args, { cwd, env }).exited;
  if (code !== 0) throw new Error(`${name} ${args.join(' ')} exited ${code}:\n${stdout}${stderr}`);
  return stdout;
}

const git = (cwd, ...args) => run(cwd, 'git', args);
const npm = (cwd, ...args) =>
  run(cwd, 'npm', [...args, '--prefer-offline', '--no-audit', '--no-fund'], USER_ENV);

/** The working tree as a repository of its own, since packing rebuilds the dist/ that tests run. */
async function snapshot() {
  const folder = tempFolder();
  const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  const files = (await run(ROOT, 'git', listing, USER_ENV)).split('\0').slice(0, -1);
  for (const file of files.filter((file) => existsSync(join(ROOT, file)))) {
    cpSync(join(ROOT, file), join(folder, file));
  }
  await git(folder, 'init');
  await git(folder, 'add', '.');
  await git(folder, '-c', 'user.name=Test', '-c', 'user.email=test@example.com', 'commit', '-m.');
  return folder;
}

async function tarball(repository) {
  await npm(repository, 'ci', '--include=dev', '--ignore-scripts');
  const output = await npm(repository, 'pack');
  return join(repository, output.trimEnd().split('\n').at(-1));
}

function gitUrl(repository) {
  return `git+${pathToFileURL(repository)}`;
}

it.each([
  ['a packed tarball', tarball],
  ['a git URL', gitUrl],
])(
  'runs the demo when installed from %s',
  async (_, source) => {
    const project = tempFolder();
    writeFileSync(join(project, 'package.json'), '{}');
    await npm(project, 'install', await source(await snapshot()));

    const command = join(project, 'node_modules/.bin/plimsoll');
    const result = await start(command, ['demo', '--duration', '3s'], { cwd: project }).exited;

    expect(result).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Summary/m) });
  },
  INSTALL_TIMEOUT_MS,
);
