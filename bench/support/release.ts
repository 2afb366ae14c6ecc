import { execFile, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

/** The clone may belong to another user, as it does in a container. */
const gitIn = (root: string): string[] => ['-c', 'safe.directory=*', '-C', root];

/** A shallow clone lacks the older ones. */
export function hasCommit(root: string, commit: string): boolean {
  const args = ['cat-file', '-e', '--end-of-options', `${commit}^{commit}`];
  return spawnSync('git', [...gitIn(root), ...args]).status === 0;
}

/** Builds a commit of the clone at `root` in an empty folder, with the clone's packages. Gives its command. */
export async function buildRelease(root: string, commit: string, folder: string): Promise<string> {
  if (!hasCommit(root, commit)) throw new Error(`this clone has no commit "${commit}"`);
  const archive = join(folder, 'release.tar');
  await run('git', [...gitIn(root), 'archive', '--output', archive, commit]);
  await run('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  await run(process.execPath, ['scripts/build.js'], { cwd: folder });
  return join(folder, 'dist/plimsoll.js');
}
