// How much worse than `least-requests` the policy `least-load` may do. docs/design/least-load.md states it.
import { randomScenario } from './random-scenario.js';
import type { Scenario } from './scenarios.js';
import { simulate, type Outcome } from './simulate.js';

export const FORMS = ['silent', 'number', 'paired'] as const;

/** A short run that breaks the promise may do so by chance, so a long one decides. */
const SHORT_RUN = 10_000;
const LONG_RUN = 60_000;

/** Against `least-requests`: p99 as a ratio, and failures as a difference in their share. */
export interface Harm {
  readonly p99: number;
  readonly failed: number;
}

/** One failure in a thousand is within what chance gives two runs of one policy. */
const PROMISE: Harm = { p99: 1.1, failed: 0.001 };

interface Exception {
  readonly name: string;
  limit(scenario: Scenario): Partial<Harm>;
  holds(scenario: Scenario, peer: Outcome): boolean;
}

/** The first that holds is the fleet's. */
const EXCEPTIONS: readonly Exception[] = [
  {
    name: "one pod's wrong answers look like its peers' answers",
    // With two pods there is no majority, and the one with empty answers looks like the better.
    limit: ({ backends }) => ({ failed: backends === 2 ? 0.46 : 0.05 }),
    holds: ({ fault, notFound = 0 }) =>
      fault?.status === 200 || (fault?.status === 404 && notFound >= 0.5),
  },
  {
    name: 'the fleet is too busy for its deadlines',
    limit: () => ({ p99: 1.25, failed: 0.02 }),
    holds: (_scenario, peer) => peer.late > PROMISE.failed,
  },
  {
    name: 'spells of bad requests come with the good',
    limit: () => ({ p99: 1.25, failed: 0.035 }),
    holds: ({ poison }) => poison !== undefined,
  },
  { name: 'the work takes 5 ms', limit: () => ({ p99: 1.2 }), holds: ({ workMs }) => workMs <= 5 },
];

export interface Trial {
  readonly scenario: Scenario;
  /** In the order of `FORMS`. */
  readonly harms: readonly Harm[];
  readonly worst: Harm;
  /** Set if it breaks the promise in a way that the docs state. */
  readonly exception: string | undefined;
  readonly limit: Harm;
}

export function isWithin(harm: Harm, limit: Harm): boolean {
  return harm.p99 <= limit.p99 && harm.failed <= limit.failed;
}

export async function tryRandomFleet(seed: number): Promise<Trial> {
  const short = await run(seed, SHORT_RUN);
  return isWithin(short.worst, PROMISE) ? short : run(seed, LONG_RUN);
}

async function run(seed: number, requests: number): Promise<Trial> {
  const scenario = randomScenario(seed);
  const peer = await simulate(scenario, 'least-requests', requests, seed);
  const harms = [];
  for (const form of FORMS) {
    const { p99, failed } = await simulate(scenario, form, requests, seed);
    harms.push({ p99: p99 / peer.p99, failed: failed - peer.failed });
  }
  const worst = {
    p99: Math.max(...harms.map(({ p99 }) => p99)),
    failed: Math.max(...harms.map(({ failed }) => failed)),
  };
  const exception = isWithin(worst, PROMISE)
    ? undefined
    : EXCEPTIONS.find((each) => each.holds(scenario, peer));
  const limit = { ...PROMISE, ...exception?.limit(scenario) };
  return { scenario, harms, worst, exception: exception?.name, limit };
}
