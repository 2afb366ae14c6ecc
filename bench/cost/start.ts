import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { at } from '../support/lists.js';
import { freePorts, HOST } from '../support/ports.js';
import { locate } from '../support/programs.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { startOrigin } from './origin.js';
import { CORES } from './process.js';
import { plimsollArguments } from './proxies.js';

const OPTIONS = { env: { PATH: process.env.PATH }, timeout: 30_000 };

/** How long a start and a probe take, beside an empty script. */
export async function start(stage: Stage, { rounds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 10);
  const servers = origin.hosts.map((host) => `${host}:${origin.port}`);
  const sidecar = plimsollArguments(stage, at(await freePorts(1), 0), {
    upstreams: { app: { servers } },
  });
  const probe = [process.execPath, locate('plimsoll'), 'probe', `http://${HOST}:${origin.port}/`];
  const empty = [process.execPath, stage.write('empty.js', '')];

  const runs = [() => untilStarted(sidecar), () => untilExit(probe), () => untilExit(empty)];
  const timings = await interleave(runs, 3 * rounds, (run) => run());
  const [startMs = NaN, probeMs = NaN, emptyMs = NaN] = timings.map(median);
  return [
    ratio('Start to `/startupz`, over an empty script', [startMs, emptyMs], 'ms', 6),
    ratio('`plimsoll probe`, over an empty script', [probeMs, emptyMs], 'ms', 3),
  ];
}

async function untilExit(command: readonly string[]): Promise<number> {
  const startMs = performance.now();
  await promisify(execFile)('taskset', ['-c', CORES.proxy, ...command], OPTIONS);
  return performance.now() - startMs;
}

/** The line `started` is written when `/startupz` turns 200. */
async function untilStarted(command: readonly string[]): Promise<number> {
  const startMs = performance.now();
  const child = spawn('taskset', ['-c', CORES.proxy, ...command], OPTIONS);
  const exited = once(child, 'exit');
  for await (const chunk of child.stdout) {
    if (!String(chunk).includes('"msg":"started"')) continue;
    const tookMs = performance.now() - startMs;
    child.kill('SIGKILL');
    await exited;
    return tookMs;
  }
  throw new Error('Plimsoll did not start');
}
