import type { Random } from '../../src/support/clock.js';
import { at } from '../../src/support/known.js';
import { CONTENDERS, type Contender } from './contenders.js';
import { EventClock } from './event-clock.js';
import { Pod, type Job } from './pod.js';
import type { Scenario } from './scenarios.js';

/** A client gives up after this many times the mean work, and a failure counts as that long. */
const DEADLINE = 40;
const WARM_UP = 0.15;
const TAIL_SIGMA = 1.2;

export interface Outcome {
  /** In multiples of the mean work. */
  readonly p99: number;
  readonly failed: number;
}

function seeded(seed: number): Random {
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
  const { workMs, workers, fault, heavyTail } = scenario;
  const clock = new EventClock();
  const [traffic, faults, chance] = [seeded(3 * seed), seeded(3 * seed + 1), seeded(3 * seed + 2)];
  const pods = Array.from(
    { length: scenario.backends },
    (_, index) => new Pod(typeof workers === 'number' ? workers : workers(index), clock),
  );
  const balancers = Array.from({ length: scenario.balancers }, (_, index) =>
    CONTENDERS[contender]({
      pods,
      clock,
      random: chance,
      address: scenario.oneAddress ? '' : String(index),
    }),
  );

  const normal = (): number =>
    Math.sqrt(-2 * Math.log(1 - traffic())) * Math.cos(2 * Math.PI * traffic());
  const job = (): Job => ({
    workMs:
      workMs *
      (heavyTail ? Math.exp(TAIL_SIGMA * normal() - TAIL_SIGMA ** 2 / 2) : 0.5 + traffic()),
  });
  const poisson = (perMs: number, arrive: () => void): void => {
    clock.after(-Math.log(1 - traffic()) / perMs, () => {
      arrive();
      poisson(perMs, arrive);
    });
  };

  let faulty: Pod[] = [];
  const shiftFault = (): void => {
    const others = pods.filter((pod) => !faulty.includes(pod));
    for (const pod of faulty) pod.become({});
    faulty = Array.from({ length: fault?.count ?? 0 }, () =>
      others.splice(Math.floor(faults() * others.length), 1),
    ).flat();
    for (const pod of faulty) pod.become(fault ?? {});
    if (fault?.everyMs) clock.after(fault.everyMs, shiftFault);
  };
  shiftFault();
  if (fault?.hidden) {
    const perMs = (fault.hidden * faulty.reduce((sum, pod) => sum + pod.workers, 0)) / workMs;
    poisson(perMs, () =>
      at(faulty, Math.floor(traffic() * faulty.length)).serve(job(), () => undefined),
    );
  }

  const perMs =
    (scenario.load *
      pods.reduce((sum, pod) => sum + pod.workers / (pod.condition.slowdown ?? 1), 0)) /
    workMs;
  const durationMs = requests / perMs;
  const latencies: number[] = [];
  poisson(perMs, () => {
    const startMs = clock.now();
    const [work, luck] = [job(), traffic()];
    const choice = at(balancers, Math.floor(traffic() * balancers.length))();
    const end = (status?: number): void => {
      if (work.abandoned) return;
      deadline.cancel();
      if (!status) work.abandoned = true;
      choice.end(status);
      if (startMs < WARM_UP * durationMs || startMs > durationMs) return;
      latencies.push(status === 200 ? (clock.now() - startMs) / workMs : DEADLINE);
    };
    const deadline = clock.after(DEADLINE * workMs, end);
    if (luck < (choice.pod.condition.errors ?? 0)) clock.after(workMs / 50, () => end(500));
    else choice.pod.serve(work, () => end(200));
  });
  await clock.runUntil(durationMs + DEADLINE * workMs);

  const sorted = Float64Array.from(latencies).sort();
  const failed = latencies.filter((latency) => latency === DEADLINE).length / latencies.length;
  return { p99: sorted[Math.floor(0.99 * sorted.length)] ?? NaN, failed };
}
