import { readdirSync, readFileSync } from 'node:fs';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/wait.js';

/** Stops a process and all its descendants with SIGSTOP. Gives a function that lets them go on. */
export async function freeze(pid) {
  const frozen = [];
  const thaw = () => frozen.splice(0).forEach((each) => signal(each, 'SIGCONT'));
  onCleanup(thaw);

  // A parent stops before its children are listed, so that it can start no more.
  async function stopFamily(parent) {
    frozen.push(parent);
    signal(parent, 'SIGSTOP');
    await eventually(() => expect(threadsOf(parent).filter(canRun)).toEqual([]));
    for (const child of childrenOf(parent)) await stopFamily(child);
  }

  await stopFamily(pid);
  return thaw;
}

const canRun = ({ state }) => !'TZX'.includes(state);
const threadsOf = (pid) => tasksIn(`/proc/${pid}/task`);
const childrenOf = (pid) =>
  tasksIn('/proc')
    .filter(({ parent }) => parent === pid)
    .map(({ id }) => id);

function tasksIn(folder) {
  const ids = unlessGone(() => readdirSync(folder)).filter((name) => /^\d+$/.test(name));
  return ids.flatMap((id) =>
    unlessGone(() => {
      const stat = readFileSync(`${folder}/${id}/stat`, 'utf8');
      const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      return [{ id: Number(id), state, parent: Number(parent) }];
    }),
  );
}

function signal(pid, name) {
  unlessGone(() => process.kill(pid, name));
}

function unlessGone(action) {
  try {
    return action();
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return [];
    throw error;
  }
}
