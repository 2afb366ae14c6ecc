import type { Random } from '../../src/support/clock.js';
import { at } from '../../src/support/lookup.js';
import { times } from '../support/lists.js';
import { CONTENDERS, type Balancer, type Contender } from './contenders.js';
import { EventClock } from './event-clock.js';
import { Pod, Quota, type StreamKind } from './pod.js';
import { lastingRequest, plainRequest } from './request.js';
import type { Scenario } from './scenarios.js';
import { Traffic } from './traffic.js';

// Times, in multiples of the mean work.
/** A client gives up after this, and a failure counts as this long. */
const DEADLINE = 40;
const STREAM_LIFE = 600;
const COLD = 200;

// Shares of the run.
const WARM_UP = 0.15;
const SCALE_UP = 0.4;

export interface Outcome {
  /** In multiples of the mean work, over the requests that are not poison. */
  readonly p99: number;
  readonly median: number;
  /** For each request. */
  readonly declines: number;
  readonly copies: number;
  /** The share that did not get the answer of a sound pod in time. */
  readonly failed: number;
  /** Of all, the share that had no answer by the deadline. */
  readonly late: number;
  /** The most streams on one pod at the end, over the mean. */
  readonly streamPeak: number;
  /** The most requests that one pod served, over the mean. */
  readonly requestPeak: number;
}

export function seeded(seed: number): Random {
  let state = Math.imul(seed, 0x9e3779b9);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    const stirred = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((stirred ^ (stirred >>> 16)) >>> 0) / 2 ** 32;
  };
}

/** Every contender meets the same arrivals, work and faults for a seed. */
export async function simulate(
  scenario: Scenario,
  contender: Contender,
  requests: number,
  seed: number,
): Promise<Outcome> {
  const { workers, scaleUp, streams, cpuLimit, burst = 1, notFound = 0 } = scenario;
  const clock = new EventClock();
  const traffic = new Traffic(scenario, clock, seeded(3 * seed));
  const [faults, chance] = [seeded(3 * seed + 1), seeded(3 * seed + 2)];
  const { random } = traffic;
  const meanWorkMs = traffic.meanWorkMs / (cpuLimit ?? 1);
  const pods = times(scenario.backends, (index) => {
    const quota = cpuLimit ? new Quota(cpuLimit, Quota.PERIOD_MS * faults()) : undefined;
    return new Pod(typeof workers === 'number' ? workers : workers(index), clock, quota);
  });
  const first = pods.slice(0, pods.length - (scaleUp?.count ?? 0));
  const balancers = times(scenario.balancers, (index) => {
    const address = scenario.oneAddress ? '' : String(index);
    return CONTENDERS[contender]({ pods, clock, random: chance, address });
  });
  const anyBalancer = (): Balancer => at(balancers, Math.floor(random() * balancers.length));
  for (const balancer of balancers) balancer.follow(first.length);
  startFaults(scenario, first, clock, traffic, faults);

  const capacity = first.reduce((sum, pod) => sum + pod.workers / (pod.condition.slowdown ?? 1), 0);
  const perMs = (scenario.load * capacity) / meanWorkMs / (1 - notFound);
  const durationMs = requests / perMs;

  if (scaleUp) {
    clock.after(SCALE_UP * durationMs, () => {
      for (const pod of pods.slice(first.length)) {
        pod.become({ slowdown: scaleUp.slowdown });
        clock.after(COLD * meanWorkMs, () => pod.become({}));
      }
      for (const balancer of balancers) balancer.follow(pods.length);
    });
  }

  const openStream = (kind: StreamKind): void => {
    const balancer = anyBalancer();
    const lifeMs = STREAM_LIFE * meanWorkMs * (0.5 + random());
    const request = lastingRequest(kind, clock.now() + lifeMs, clock);
    const leave = balancer.send(request, () => undefined);
    clock.after(lifeMs, () => {
      if (kind !== 'long polls') leave();
      openStream(kind);
    });
  };
  if (streams)
    times(streams.perBackend * first.length, () =>
      clock.after(WARM_UP * durationMs * random(), () => openStream(streams.kind)),
    );

  const latencies: number[] = [];
  let [declines, copies, late] = [0, 0, 0];
  const [deadlineMs, quickMs] = [DEADLINE * meanWorkMs, scenario.workMs / 50];
  const send = (balancer: Balancer): void => {
    const startMs = clock.now();
    const order = { job: traffic.job(), luck: random(), quickMs };
    const deadline = clock.after(deadlineMs, () => leave());
    const leave = balancer.send(plainRequest(order), (fate) => {
      deadline.cancel();
      if (startMs < WARM_UP * durationMs || startMs > durationMs || order.job.status === 500)
        return;
      latencies.push(fate.isSound ? (clock.now() - startMs) / meanWorkMs : DEADLINE);
      if (clock.now() >= startMs + deadlineMs) late++;
      declines += fate.declines;
      copies += fate.copies;
    });
  };
  traffic.poisson(perMs / burst, () => {
    const balancer = anyBalancer();
    times(burst, () => send(balancer));
  });
  await clock.runUntil(durationMs + DEADLINE * meanWorkMs);

  const sorted = Float64Array.from(latencies).sort();
  return {
    p99: sorted[Math.floor(0.99 * sorted.length)] ?? NaN,
    median: sorted[sorted.length >> 1] ?? NaN,
    declines: declines / latencies.length,
    copies: copies / latencies.length,
    failed: latencies.filter((latency) => latency === DEADLINE).length / latencies.length,
    late: late / latencies.length,
    streamPeak: peakOf(pods.map((pod) => pod.streams)),
    requestPeak: peakOf(pods.map((pod) => pod.served)),
  };
}

function peakOf(counts: readonly number[]): number {
  return (Math.max(...counts) * counts.length) / counts.reduce((sum, count) => sum + count);
}

function startFaults(
  { fault }: Scenario,
  pods: readonly Pod[],
  clock: EventClock,
  traffic: Traffic,
  random: Random,
): void {
  if (!fault) return;
  let faulty: Pod[] = [];
  const shift = (): void => {
    const others = pods.filter((pod) => !faulty.includes(pod));
    for (const pod of faulty) pod.become({});
    faulty = times(fault.count, () =>
      others.splice(Math.floor(random() * others.length), 1),
    ).flat();
    for (const pod of faulty) pod.become(fault);
    if (fault.everyMs) clock.after(fault.everyMs, shift);
  };
  shift();
  if (!fault.hidden) return;
  const workers = faulty.reduce((sum, pod) => sum + pod.workers, 0);
  traffic.poisson((fault.hidden * workers) / traffic.meanWorkMs, () =>
    at(faulty, Math.floor(traffic.random() * faulty.length)).serve(traffic.job(), () => undefined),
  );
}
