import { chmodSync, cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { start } from '../../../support/command.js';
import { tempFolder } from '../../../support/files.js';
import { eventually } from '../../../support/wait.js';
import { run } from '../run.js';
import { inside } from './network.js';
import { asUser, rightsOf } from './privileges.js';

const ENTER_ROOT = join(__dirname, '../scripts/enter-root.sh');
const PATH = '/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/**
 * Runs `command` as PID 1 in the network namespace of `sandbox`, with no privilege. Its root is
 * read-only, and holds only the image and `files`, which maps paths to contents.
 */
export function startContainer({ image, command, env, files, uid, gid, sandbox }) {
  const root = tempFolder();
  cpSync(image.root, root, { recursive: true, verbatimSymlinks: true });
  chmodSync(root, 0o755);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(join(root, dirname(path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }

  const options = { env: { PATH, HOME: '/', ...image.env, ...env } };
  const [nsenter, ...args] = [
    ...inside(sandbox),
    ...['unshare', '--mount', '--pid', '--kill-child'],
    ...['sh', ENTER_ROOT, root, process.execPath],
    ...asUser(uid, gid),
    ...command,
  ];
  const { child, output, exited } = start(nsenter, args, options);

  /** Its PID 1 as this machine numbers it, once that has given up its privileges. */
  const pid = () =>
    eventually(() => {
      const first = parseInt(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8'));
      expect(readFileSync(`/proc/${first}/status`, 'utf8')).toMatch(/^CapEff:\t0+$/m);
      return first;
    });

  return {
    output,
    exited,
    signal: async (name) => process.kill(await pid(), name),
    async exec(command) {
      const enter = [...rightsOf(sandbox), `--target=${await pid()}`, '--net', '--mount', '--pid'];
      return run(nsenter, [...enter, ...asUser(uid, gid), ...command], options);
    },
  };
}
