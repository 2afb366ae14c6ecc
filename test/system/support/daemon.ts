import { onCleanup } from '../../support/cleanup.js';
import { start } from '../../support/command.js';
import { eventually } from '../../support/wait.js';
import { freeze } from './freeze.js';

/** A server that can be stopped, launched again and frozen. It is up once it prints `ready`. */
export async function startDaemon(path, args, { ready, stopSignal = 'SIGTERM', ...options }) {
  let running;

  async function stop() {
    running.child.kill(stopSignal);
    await running.exited;
  }

  async function launch() {
    const { output } = (running = start(path, args, options));
    // A server that is only killed can leave children and shared memory behind.
    onCleanup(stop);
    await eventually(() => expect(output.stdout + output.stderr).toContain(ready));
  }

  await launch();
  return { launch, stop, freeze: () => freeze(running.child.pid) };
}
