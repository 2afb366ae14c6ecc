import { start } from '../../support/command.js';
import { eventually } from '../../support/wait.js';
import { program } from './programs.js';

/**
 * A network that has only its own loopback, for a server that listens on every address. Gives a
 * function that turns a command into one that runs there. It needs root, or user namespaces.
 */
export async function privateNetwork() {
  const asRoot = process.getuid() === 0;
  const hold = `${program('ip')} link set lo up && echo ready && exec cat`;
  const flags = asRoot ? ['--net'] : ['--net', '--map-root-user'];
  const { child, output } = start(program('unshare'), [...flags, 'sh', '-c', hold]);
  await eventually(() => expect(output.stdout + output.stderr).toBe('ready\n'));

  const enter = ['--target', String(child.pid), '--net'];
  if (!asRoot) enter.push('--user', '--preserve-credentials');
  return (path, args) => [program('nsenter'), [...enter, path, ...args]];
}
