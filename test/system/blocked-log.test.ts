import { Agent } from 'node:http';
import { send } from '../support/clients.js';
import { onCleanup } from '../support/cleanup.js';
import { runSidecar } from '../support/command.js';
import { httpServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';

const REQUESTS = 600;

/** Its log's reader has stopped, and more than twice what the log keeps has been logged since. */
async function behindBlockedPipe() {
  const backend = await httpServer((_request, response) => response.end());
  const run = await runSidecar({
    upstreams: { orders: { servers: [backend.address], load: false } },
    log: { access: true },
  });
  // The first round of checks is logged, and must not be among the lines that are counted.
  await send(run.probes, '/readyz');
  run.child.stdout.pause();
  onCleanup(() => run.child.stdout.resume());

  const agent = new Agent({ keepAlive: true });
  onCleanup(() => agent.destroy());
  for (let i = 0; i < REQUESTS; i++)
    expect((await send(run.proxy, `/${'x'.repeat(15_000)}`, { agent })).status).toBe(200);
  return run;
}

test('requests go on, and each is either logged or counted as dropped', async () => {
  const { child, probes, logs } = await behindBlockedPipe();
  const { body } = await send(probes, '/metrics');
  const dropped = Number(/^plimsoll_log_lines_dropped_total (\d+)$/m.exec(body)[1]);
  expect(dropped).toBeGreaterThan(REQUESTS / 3);

  child.stdout.resume();
  await eventually(() => expect(logs().at(-1)).toMatchObject({ level: 'warn', lines: dropped }));
  expect(logs().filter(({ msg }) => msg === 'request')).toHaveLength(REQUESTS - dropped);
});

test('a stop does not wait for the reader', async () => {
  const { child } = await behindBlockedPipe();
  child.kill('SIGTERM');
  await eventually(() => expect(child.exitCode).toBe(0));
});
