import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { start } from '../../support/command.js';
import { tempFile } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { eventually } from '../../support/wait.js';

const SCRIPT = join(__dirname, 'scripts/pod.js');

/** A backend in a process of its own, which can be killed and started again on the same port. */
export async function startPod(protocol, heldMethod) {
  const port = await freePort();
  const journal = tempFile('journal', '');
  let running;

  async function launch() {
    running = start(process.execPath, [SCRIPT, protocol, port, journal, heldMethod]);
    await eventually(() => expect(running.output).toEqual({ stdout: 'listening\n', stderr: '' }));
  }

  async function killWhileHolding() {
    running.child.kill('SIGUSR2');
    await eventually(() => expect(running.output.stdout).toContain('holding'));
    running.child.kill('SIGKILL');
    await running.exited;
  }

  await launch();
  return {
    address: `127.0.0.1:${port}`,
    launch,
    killWhileHolding,
    pid: () => running.child.pid,
    /** `METHOD /path` for each request that any of its processes got. */
    delivered: () => readFileSync(journal, 'utf8').split('\n').slice(0, -1),
  };
}
