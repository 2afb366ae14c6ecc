import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stampOf, watchFile } from '../../../src/sidecar/reload/watch.js';
import { tempFolder } from '../../support/files.js';
import { testRuntime } from '../../support/runtime.js';
import { eventually } from '../../support/wait.js';

/** A file laid out as the kubelet lays out a ConfigMap. */
async function watched() {
  const folder = tempFolder();
  const file = join(folder, 'plimsoll.yaml');
  const publish = (version) => {
    mkdirSync(join(folder, version));
    writeFileSync(join(folder, version, 'plimsoll.yaml'), 'log: {}\n');
    symlinkSync(version, join(folder, '..next'));
    renameSync(join(folder, '..next'), join(folder, '..data'));
  };
  publish('..first');
  symlinkSync('..data/plimsoll.yaml', file);

  const runtime = testRuntime();
  let changes = 0;
  await watchFile(file, await stampOf(file), () => changes++, runtime).first;
  /** Lets it look once more, and gives the changes that it has told of. */
  const look = async () => {
    await runtime.clock.advance(runtime.clock.nextInMs);
    await eventually(() => expect(runtime.clock.pending).toBe(1));
    return changes;
  };
  return { file, publish, look };
}

test.each([
  ['a swap of the link', ({ publish }) => publish('..second')],
  ['a write', ({ file }) => appendFileSync(file, '# more\n')],
  ['a removal', ({ file }) => rmSync(file)],
  [
    'a rename',
    ({ file }) => {
      writeFileSync(`${file}.new`, 'log: {}\n');
      renameSync(`${file}.new`, file);
    },
  ],
])('%s is told once', async (_, change) => {
  const watch = await watched();
  expect(await watch.look()).toBe(0);
  change(watch);
  expect([await watch.look(), await watch.look(), await watch.look()]).toEqual([0, 1, 1]);
});

test('a file is not told of while it grows', async () => {
  const { file, look } = await watched();
  for (let i = 0; i < 3; i++) {
    appendFileSync(file, '# more\n');
    expect(await look()).toBe(0);
  }
  expect(await look()).toBe(1);
});
