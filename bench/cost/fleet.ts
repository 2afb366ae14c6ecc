import { setTimeout as sleep } from 'node:timers/promises';
import { at } from '../support/lists.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate } from './load.js';
import { MemoryPeaks } from './memory.js';
import { startOrigin, type Origin } from './origin.js';
import { cpuMs, privateMb, residentMb } from './process.js';
import { plimsollArguments, startProxy, type Proxy } from './proxies.js';
import { serveService, type Service } from './service.js';

/** An upstream with no requests is no longer polled after 30 s. */
const UNTIL_IDLE_MS = 35_000;
const IDLE_WINDOW_MS = 20_000;
const CHANGES = { count: 100, gapMs: 20 };

type Follower = Proxy & Service & { readonly probes: string };

async function follow(stage: Stage, origin: Origin, count: number, load = true): Promise<Follower> {
  const service = await serveService(stage, origin, count);
  const settings = { upstreams: { app: { service: 'app', load } } };
  const command = (port: number): string[] => plimsollArguments(stage, port, settings);
  const proxy = await startProxy(stage, command, { KUBECONFIG: service.kubeconfig });
  const { probes } = await proxy.child.started<{ probes: string }>();
  return { ...proxy, ...service, probes };
}

/** A sidecar that follows a Service of 10 pods, and gets no request. */
export async function idle(stage: Stage): Promise<Figure[]> {
  const origin = await startOrigin(stage, 10);
  const { child } = await follow(stage, origin, 10);
  const unpolled = await follow(stage, origin, 10, false);
  const percentOver = async (ms: number): Promise<number> => {
    const beforeMs = cpuMs(child);
    await sleep(ms);
    return (100 * (cpuMs(child) - beforeMs)) / ms;
  };
  await sleep(UNTIL_IDLE_MS - IDLE_WINDOW_MS - 5000);
  const detail = `${(await percentOver(IDLE_WINDOW_MS)).toFixed(2)}% while it polls at the full rate`;
  const [watchedMb, unpolledMb] = [residentMb(child), residentMb(unpolled.child)];
  const watchedPrivateMb = privateMb(child);
  await sleep(5000);
  const value = await percentOver(IDLE_WINDOW_MS);
  return [
    { measure: 'Memory, with a Service watched', value: watchedMb, unit: ' MB', target: 80 },
    { measure: 'The same with `load: false`', value: unpolledMb, unit: ' MB' },
    { measure: 'Private memory, with a Service watched', value: watchedPrivateMb, unit: ' MB' },
    { measure: 'Idle CPU, 10 backends', value, unit: '% of a core', target: 1, detail },
  ];
}

/** A Service of 5,000 pods in 50 slices, beside one of 10. */
export async function fleet(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 5000);
  const pair = [await follow(stage, origin, 5000), await follow(stage, origin, 10)];
  const large = at(pair, 0);
  const [startMs, pollsBefore] = [performance.now(), await pollsOf(large)];
  const peaks = new MemoryPeaks();
  const load = peaks.after((each) => saturate(each, seconds));
  const cpuUs = await interleave(pair, rounds, load);
  const polls = (await pollsOf(large)) - pollsBefore;
  const perSecond = polls / Math.ceil((performance.now() - startMs) / 1000);
  const cpu = ratio('CPU a request, 5,000 backends over 10', cpuUs.map(median), 'µs', 1.25);
  const peakMb = residentMb(large.child, 'peak');
  return [
    cpu,
    { measure: 'Peak memory, 5,000 backends', value: peakMb, unit: ' MB', target: 150 },
    peaks.figure('at saturation with a Service of 10 pods', at(pair, 1)),
    peaks.figure('at saturation with 5,000 backends', large),
    { measure: 'Polls, 5,000 backends', value: perSecond, unit: ' a second', target: 50 },
  ];
}

/** What one changed slice of 100 costs, among 50 slices and among 5. Polls are off, to see it alone. */
export async function slices(stage: Stage, { rounds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 5000);
  const pair = [await follow(stage, origin, 5000, false), await follow(stage, origin, 500, false)];
  const changeMs = async (follower: Follower): Promise<number> => {
    const beforeMs = cpuMs(follower.child);
    for (let i = 0; i < CHANGES.count; i++) {
      follower.flip();
      await sleep(CHANGES.gapMs);
      // Some of the work is left to the next request.
      await (await fetch(`http://127.0.0.1:${follower.port}/`)).arrayBuffer();
    }
    return (cpuMs(follower.child) - beforeMs) / CHANGES.count;
  };
  const costs = await interleave(pair, rounds, changeMs);
  return [ratio('CPU a changed slice, among 50 over among 5', costs.map(median), 'ms', 2)];
}

async function pollsOf({ probes }: Follower): Promise<number> {
  const text = await (await fetch(`http://${probes}/metrics`)).text();
  const counts = [...text.matchAll(/^plimsoll_load_polls_total\S+ (\d+)$/gm)];
  return counts.reduce((sum, [, count]) => sum + Number(count), 0);
}
