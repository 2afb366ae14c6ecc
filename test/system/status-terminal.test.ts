import { join } from 'node:path';
import { ROOT, runSidecar, start } from '../support/command.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';

const RED = '\x1b[31m';
const CLEAR = '\x1b[H\x1b[J';

/** Runs `plimsoll status` in a terminal of 20 lines, for a sidecar that is not ready. */
async function inTerminal(flags, env = {}) {
  const servers = Array.from({ length: 40 }, (_, index) => `127.0.0.1:${index + 1}`);
  const { admin } = await runSidecar({
    upstreams: { orders: { servers, load: false } },
    readiness: { checks: [{ type: 'upstream', upstream: 'orders', minHealthy: 41 }] },
  });
  const command = `stty rows 20 cols 200; exec "$NODE" "$MAIN" status --admin ${admin} ${flags}`;
  return start(program('script'), ['--quiet', '--return', '--command', command, '/dev/null'], {
    env: { NODE: process.execPath, MAIN: join(ROOT, 'dist/plimsoll.js'), TERM: 'xterm', ...env },
  });
}

test.each([
  [{}, true],
  [{ NO_COLOR: '1' }, false],
  [{ TERM: 'dumb' }, false],
])('in a terminal with %j, colour is %s', async (env, coloured) => {
  const { stdout } = await (await inTerminal('', env)).exited;
  expect(stdout).toContain(`${coloured ? RED : ''}Not ready`);
  expect(stdout.includes('\x1b')).toBe(coloured);
});

test('--watch draws again in place, within the screen, until Ctrl-C', async () => {
  const { child, output, exited } = await inTerminal('--watch');
  await eventually(() => expect(output.stdout.split(CLEAR).length).toBeGreaterThan(2));
  const lines = output.stdout.split(CLEAR)[1].split('\r\n');
  expect(lines).toHaveLength(20);
  expect(lines.at(-2)).toMatch(/and \d+ more lines/);
  child.stdin.write('\x03');
  expect((await exited).code).toBe(0);
});
