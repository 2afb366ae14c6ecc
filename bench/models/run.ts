import { Agent } from 'undici';
import { sleep, systemClock } from '../../src/support/clock.js';
import { at, percentile, times } from '../support/lists.js';
import { HOST } from '../support/ports.js';
import { pick, seeded } from '../support/random.js';
import { Stage } from '../support/stage.js';
import type { Contender } from './contenders.js';
import { Pod } from './pod.js';
import type { Arrival, Workload } from './workloads.js';

export const PODS = 8;
const PATIENCE_MS = 30_000;

export interface Plan {
  readonly warmUpMs: number;
  readonly durationMs: number;
  readonly seed: number;
}

export interface Score {
  /** The share of the prompts' characters that were cached. */
  readonly hits: number;
  /** To the first token. */
  readonly p50Ms: number;
  readonly p90Ms: number;
  readonly failures: number;
}

interface Outcome {
  /** Infinity if it failed. */
  readonly ms: number;
  readonly chars: number;
  readonly cachedChars: number;
}

/** Each request goes to one of the balancers at random, at its time, whether or not the last has ended. */
export async function run(
  workload: Workload,
  contender: Contender,
  balancers: number,
  { warmUpMs, durationMs, seed }: Plan,
): Promise<Score> {
  const arrivals = workload
    .arrivals(warmUpMs + durationMs, seeded(seed, 'arrivals'))
    .sort((a, b) => a.atMs - b.atMs);
  const [stage, agent] = [new Stage(), new Agent()];
  const pods = times(PODS, () => new Pod(workload.capacity));
  try {
    const podPorts = await Promise.all(pods.map((pod) => pod.listen()));
    const ports = await contender(stage, podPorts, balancers);
    const [random, startMs] = [seeded(seed, 'balancers'), performance.now()];
    const sent: Promise<Outcome>[] = [];
    for (const arrival of arrivals) {
      const dueMs = startMs + arrival.atMs;
      if (dueMs > performance.now()) await sleep(systemClock, dueMs - performance.now());
      sent.push(send(agent, pick(ports, random), arrival, dueMs));
    }
    const outcomes = await Promise.all(sent);
    stage.assertRunning();
    return scoreOf(outcomes.filter((_, index) => at(arrivals, index).atMs >= warmUpMs));
  } finally {
    await Promise.all([agent.destroy(), stage.close()]);
    for (const pod of pods) pod.close();
  }
}

async function send(agent: Agent, port: number, arrival: Arrival, dueMs: number): Promise<Outcome> {
  let outcome = { ms: Infinity, chars: 0, cachedChars: 0 };
  try {
    const { body } = await agent.request({
      origin: `http://${HOST}:${port}`,
      path: arrival.path,
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: arrival.body,
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    for await (const chunk of body) {
      const [, chars, cached] =
        /"prompt_tokens":(\d+),"cached_tokens":(\d+)/.exec(String(chunk)) ?? [];
      if (chars)
        outcome = {
          ms: performance.now() - dueMs,
          chars: Number(chars),
          cachedChars: Number(cached),
        };
    }
    return outcome;
  } catch {
    return { ...outcome, ms: Infinity };
  }
}

function scoreOf(outcomes: readonly Outcome[]): Score {
  const sum = (of: (outcome: Outcome) => number): number =>
    outcomes.reduce((total, outcome) => total + of(outcome), 0);
  const all = outcomes.map(({ ms }) => ms);
  return {
    hits: sum(({ cachedChars }) => cachedChars) / sum(({ chars }) => chars),
    p50Ms: percentile(all, 50),
    p90Ms: percentile(all, 90),
    failures: sum(({ ms }) => Number(ms === Infinity)),
  };
}
