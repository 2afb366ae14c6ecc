// Follows the Dockerfile with no container engine. This machine's /usr and Node stand in for the
// base image, and its node_modules for `npm ci`.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { ROOT } from '../../../support/command.js';
import { program } from '../programs.js';
import { run } from '../run.js';

const linesOf = (file) =>
  readFileSync(join(ROOT, file), 'utf8')
    .split('\n')
    .filter((line) => /^[^#]/.test(line));

/** Each takes the stage, the instruction's words, and the earlier stages by name. */
const INSTRUCTIONS = {
  WORKDIR(stage, [folder]) {
    stage.workdir = folder;
  },
  COPY({ root, workdir }, words, stages) {
    const from = /^--from=(.+)/.exec(words[0])?.[1];
    const target = words.at(-1);
    for (const source of words.slice(from ? 1 : 0, -1)) {
      if (!from) expect(linesOf('.dockerignore')).toContain(`!${source}`);
      const name = target.endsWith('/') ? basename(source) : '';
      const path = join(root, target.startsWith('/') ? '' : workdir, target, name);
      cpSync(join(from ? stages[from].root : ROOT, source), path, { recursive: true });
    }
  },
  async RUN({ root, workdir }, words) {
    const [command, cwd] = [words.join(' '), join(root, workdir)];
    if (command.startsWith('npm ci ')) {
      symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
    } else if (command.startsWith('npm run ')) {
      await run(program('npm'), [...words.slice(1), '--no-update-notifier'], { cwd });
    } else if (command.startsWith('ln -s ')) {
      mkdirSync(join(root, dirname(words[3])), { recursive: true });
      symlinkSync(words[2], join(root, words[3]));
    } else {
      // It may only take away parts of the base image that the stand-in lacks anyway.
      expect(command).toMatch(/^rm -rf( \/(usr\/local\/(bin|lib)\/|opt\/yarn)\S+)+$/);
    }
  },
  ENV(stage, words) {
    for (const [, name, quoted, bare] of words.join(' ').matchAll(/(\w+)=(?:"(.*?)"|(\S*))/g))
      stage.env[name] = quoted ?? bare;
  },
  USER(stage, [user]) {
    [stage.uid, stage.gid] = user.split(':').map(Number);
  },
  ENTRYPOINT(stage, words) {
    stage.entrypoint = JSON.parse(words.join(' '));
  },
  CMD(stage, words) {
    stage.cmd = JSON.parse(words.join(' '));
  },
  ARG() {},
  EXPOSE() {},
  LABEL() {},
};

/** Images outlive a test, since a build takes seconds. */
const store = mkdtempSync(join(tmpdir(), 'plimsoll-images-'));
afterAll(() => rmSync(store, { recursive: true, force: true }));

function baseImage() {
  return {
    root: mkdtempSync(join(store, 'root-')),
    workdir: '/',
    env: {},
    uid: 0,
    gid: 0,
    cmd: [],
  };
}

async function build() {
  const stages = {};
  let stage;
  for (const [instruction, ...words] of linesOf('Dockerfile').map((line) => line.split(' '))) {
    if (instruction === 'FROM') stage = stages[words.at(-1)] = baseImage();
    else await INSTRUCTIONS[instruction](stage, words, stages);
  }
  return stage;
}

let built;

/** Plimsoll's image: the files that it adds to its base, under `root`, and its settings. */
export const plimsollImage = () => (built ??= build());

export function appImage() {
  const image = { ...baseImage(), entrypoint: ['node', '/app.mjs'] };
  cpSync(join(__dirname, '../scripts/app.js'), join(image.root, 'app.mjs'));
  return image;
}
