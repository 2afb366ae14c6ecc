// Root can make namespaces, and run a container as another user. Whoever cannot gets those rights
// inside a user namespace, where the container's user is their own under another number.
import { spawnSync } from 'node:child_process';
import { program } from '../programs.js';

const OWN_USERS = ['--user', '--map-root-user'];
const NO_CAPABILITIES = ['--inh-caps=-all', '--bounding-set=-all', '--no-new-privs'];

const canUnshare = (flags) =>
  spawnSync(program('unshare'), [...flags, '--net', '--mount', 'true']).status === 0;

const privileged = canUnshare([]);

/** Flags for the `unshare` that makes the first namespace. */
export function outermost() {
  if (privileged) return [];
  if (canUnshare(OWN_USERS)) return OWN_USERS;
  throw new Error('this test makes namespaces: run it as root, or allow user namespaces');
}

/** Flags for `nsenter`, which give the rights of a process inside that first namespace. */
export function rightsOf({ pid }) {
  return privileged ? [] : [`--user=/proc/${pid}/ns/user`, '--preserve-credentials'];
}

/** Goes before a command, to give those rights up. */
export function asUser(uid, gid) {
  const become = privileged
    ? ['setpriv', `--reuid=${uid}`, `--regid=${gid}`, '--clear-groups']
    : ['unshare', `--map-user=${uid}`, `--map-group=${gid}`, '--keep-caps', 'setpriv'];
  // A change of user forgets the signal that ends a process with its parent.
  return [...become, ...NO_CAPABILITIES, '--pdeathsig=KILL'];
}
