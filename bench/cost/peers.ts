import { setTimeout as sleep } from 'node:timers/promises';
import { at, percentile } from '../support/lists.js';
import type { Stage } from '../support/stage.js';
import { brief, interleave, median, ratio, table, type Figure, type Plan } from './figure.js';
import { ASKS_FOR_A_REPORT, GAP_MS, saturate, trickle } from './load.js';
import { MemoryPeaks, PRIVATE_TARGET_MB } from './memory.js';
import { startOrigin } from './origin.js';
import { privateMb, residentMb, SETTLE_MS } from './process.js';
import { PROXIES, startProxy, type Proxy, type ProxyName } from './proxies.js';

const OVER_NGINX = 1.75;

/** Plimsoll beside the other proxies, in front of one backend. */
export async function peers(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const names = Object.keys(PROXIES) as ProxyName[];
  const proxies: Proxy[] = [];
  for (const name of names)
    proxies.push(await startProxy(stage, (port) => PROXIES[name](stage, port, origin.port)));
  await sleep(SETTLE_MS);
  const idleMb = proxies.map(({ child }) => residentMb(child));
  const idlePrivateMb = proxies.map(({ child }) => privateMb(child));

  const peaks = new MemoryPeaks();
  const load = peaks.after((proxy) =>
    saturate(proxy, seconds, { options: proxy === proxies[1] ? ASKS_FOR_A_REPORT : [] }),
  );
  const cpuUs = await interleave(proxies, rounds, load);
  const peakPrivateMb = proxies.map((proxy) => peaks.of(proxy).privateMb);
  const peakMb = proxies.map(({ child }) => residentMb(child, 'peak'));
  const [direct = [], ...latencies] = await interleave([origin, ...proxies], rounds, ({ port }) =>
    trickle(port, 1000 / GAP_MS),
  );
  const typical = (own: readonly number[][], percent: number): number =>
    median(own.map((round) => percentile(round, percent)));
  const added = (index: number, percent: number): number =>
    typical(at(latencies, index), percent) - typical(direct, percent);

  const rows = names.map((name, index) => {
    const own = at(cpuUs, index);
    const cpu = `${brief(median(own))} (${brief(Math.min(...own))} to ${brief(Math.max(...own))})`;
    const memory = [idleMb, idlePrivateMb, peakMb, peakPrivateMb].map((all) => at(all, index));
    const rest = [added(index, 50), added(index, 99), ...memory];
    return [name, cpu, ...rest.map((value) => value.toFixed(0))];
  });
  const head = [
    'Proxy',
    'CPU a request, µs',
    'Added p50, µs',
    'Added p99, µs',
    'Idle, resident MB',
    'Idle, private MB',
    'Peak, resident MB',
    'Peak, private MB',
  ];
  console.log(`${table([head, ...rows])}\n`);

  const cpuOf = (...some: ProxyName[]): number[] =>
    some.map((name) => median(at(cpuUs, names.indexOf(name))));
  const inbound = 'Plimsoll, `inbound`';
  return [
    ratio('CPU, a GET, over nginx', cpuOf('Plimsoll', 'nginx'), 'µs', OVER_NGINX),
    ratio('CPU, a GET, over Envoy', cpuOf('Plimsoll', 'Envoy'), 'µs', 0.5),
    ratio('CPU, a GET through `inbound`, over nginx', cpuOf(inbound, 'nginx'), 'µs', OVER_NGINX),
    ratio('CPU, a GET through `inbound`, over Envoy', cpuOf(inbound, 'Envoy'), 'µs', 0.5),
    { measure: 'Resident memory, idle', value: at(idleMb, 0), unit: ' MB', target: 80 },
    { measure: 'Resident memory, at saturation', value: at(peakMb, 0), unit: ' MB', target: 100 },
    { measure: 'Private memory, idle', value: at(idlePrivateMb, 0), unit: ' MB' },
    peaks.figure('at saturation', at(proxies, 0), PRIVATE_TARGET_MB),
    peaks.figure('at saturation through `inbound`', at(proxies, 1), PRIVATE_TARGET_MB),
  ];
}
