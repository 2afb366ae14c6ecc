// This tree beside a released commit, so that a change which costs CPU or memory shows as a ratio.
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { HOST } from '../support/ports.js';
import { locate, ROOT } from '../support/programs.js';
import { buildRelease } from '../support/release.js';
import type { Stage } from '../support/stage.js';
import { cachingPlimsoll } from './cache.js';
import { together, median, ratio, type Figure, type Plan } from './figure.js';
import { unaryLoad } from './grpc-load.js';
import { ASKS_FOR_A_REPORT, saturate, type Load } from './load.js';
import { startGrpcOrigin, startOrigin } from './origin.js';
import { largeLoad, postLoad } from './payloads.js';
import { residentMb, SETTLE_MS } from './process.js';
import { GRPC_PROXIES, PROXIES, startProxy, type Command, type Proxy } from './proxies.js';

const TARGET = 1.05;

export async function release(stage: Stage, { rounds, seconds, against }: Plan): Promise<Figure[]> {
  const released = await buildRelease(ROOT, against, mkdtempSync(join(stage.folder, 'release-')));
  const current = locate('plimsoll');

  /** This tree and the release, with the same settings. */
  const startBoth = async (command: Command, origin: number): Promise<Proxy[]> => {
    const start = (build: string): Promise<Proxy> =>
      startProxy(stage, (port) =>
        command(stage, port, origin).map((arg) => (arg === current ? build : arg)),
      );
    return [await start(current), await start(released)];
  };
  const cpu = async (what: string, both: Proxy[], load: Load): Promise<Figure> => {
    const cpuUs = await together(both, rounds, load);
    return ratio(`CPU, ${what}, over ${against}`, cpuUs.map(median), 'µs', TARGET);
  };
  const memory = (what: string, both: Proxy[], which: 'now' | 'peak'): Figure => {
    const megabytes = both.map(({ child }) => residentMb(child, which));
    return ratio(`Memory, ${what}, over ${against}`, megabytes, 'MB');
  };

  const origin = await startOrigin(stage, 1);
  const outgoing = await startBoth(PROXIES.Plimsoll, origin.port);
  await sleep(SETTLE_MS);
  const figures = [
    memory('idle', outgoing, 'now'),
    await cpu('a GET', outgoing, (each) => saturate(each, seconds)),
    memory('at saturation with GETs', outgoing, 'peak'),
    await cpu('a POST of 2 KiB', outgoing, postLoad(stage, seconds)),
    await cpu('an answer of 1 MiB', outgoing, largeLoad(seconds)),
    memory('at its peak after all three', outgoing, 'peak'),
    await cpu(
      'a GET through `inbound`',
      await startBoth(PROXIES['Plimsoll, `inbound`'], origin.port),
      (each) => saturate(each, seconds, { options: ASKS_FOR_A_REPORT }),
    ),
    await cpu(
      'a unary gRPC call',
      await startBoth(GRPC_PROXIES.Plimsoll, await startGrpcOrigin(stage)),
      unaryLoad(stage, seconds),
    ),
  ];

  // With the backend stopped, only a hit can pass.
  const caches = await startBoth(cachingPlimsoll, origin.port);
  for (const { port } of caches) await (await fetch(`http://${HOST}:${port}/`)).text();
  await origin.child.stop();
  return [...figures, await cpu('a cache hit', caches, (each) => saturate(each, seconds))];
}
