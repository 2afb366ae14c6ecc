import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { HOST } from '../support/ports.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { startOrigin } from './origin.js';
import { CORES } from './process.js';

/** Each round is a new process, which has to warm up, so there are few. */
const MAX_ROUNDS = 3;

/** The CPU of an app's own request, through `createDispatcher` and through a plain undici `Pool`. */
export async function dispatcher(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const script = fileURLToPath(new URL('dispatcher-app.js', import.meta.url));
  const cpuUs = await interleave(
    ['plimsoll', 'pool'],
    Math.min(rounds, MAX_ROUNDS),
    async (kind) => {
      const args = [process.execPath, script, kind, `${HOST}:${origin.port}`, String(seconds)];
      return Number((await promisify(execFile)('taskset', ['-c', CORES.proxy, ...args])).stdout);
    },
    0,
  );
  return [ratio('CPU, a GET by `createDispatcher`, over a `Pool`', cpuUs.map(median), 'µs', 1.3)];
}
