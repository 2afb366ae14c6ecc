// Takes each rule of `least-load` out in turn, on the kind of fleet that it is there for.
import { TUNING } from '../../src/fleet/estimates/tuning.js';
import type { FORMS } from './harm.js';
import { SCENARIOS } from './scenarios.js';
import { simulate } from './simulate.js';

export type Rule = keyof typeof TUNING;
type Measure = 'p99' | 'failed' | 'requestPeak';

/** No constant was chosen on these. */
const SEEDS = [7001, 7002, 7003];

/** What a rule has to gain: a factor of 1.03, or one request in a thousand. */
function isGain(measure: Measure, kept: number, removed: number): boolean {
  return removed > (measure === 'failed' ? kept + 0.001 : 1.03 * kept);
}

interface Ablation {
  /** The value at which the constant has no effect, or its rule is the plainest that it can be. */
  readonly off: number;
  readonly fleet: string;
  readonly form: (typeof FORMS)[number];
  readonly measure: Measure;
}

const NEVER = 1e9;

export const ABLATIONS: Readonly<Record<Rule, Ablation>> = {
  resolutionMs: { off: 0, fleet: 'nearly even, 1 ms', form: 'silent', measure: 'requestPeak' },
  crowding: { off: 0, fleet: 'even', form: 'silent', measure: 'p99' },
  samples: { off: 1, fleet: 'mixed', form: 'silent', measure: 'p99' },
  chance: { off: NEVER, fleet: 'light load', form: 'silent', measure: 'p99' },
  leastSlowness: { off: 0, fleet: 'nearly even', form: 'silent', measure: 'requestPeak' },
  change: { off: NEVER, fleet: 'noisy', form: 'silent', measure: 'p99' },
  leastNoise: { off: 1 / NEVER, fleet: 'nearly even', form: 'silent', measure: 'requestPeak' },
  pastWeight: { off: 1, fleet: 'slow spells', form: 'silent', measure: 'p99' },
  certain: { off: NEVER, fleet: 'many workers', form: 'silent', measure: 'p99' },
  longMemory: {
    off: NEVER,
    fleet: 'long spells, quiet',
    form: 'silent',
    measure: 'requestPeak',
  },
  gain: { off: 1, fleet: '404s, mixed', form: 'silent', measure: 'p99' },
  slowGain: { off: 1, fleet: 'cpu-even', form: 'silent', measure: 'p99' },
  ownWeight: { off: 1, fleet: 'noisy', form: 'paired', measure: 'p99' },
  othersWeight: { off: 1, fleet: 'mixed', form: 'paired', measure: 'p99' },
  shortMemory: { off: NEVER, fleet: 'noisy', form: 'paired', measure: 'p99' },
  candidates: { off: 2, fleet: '100 backends', form: 'silent', measure: 'p99' },
  numberSwings: { off: 0, fleet: '200 balancers, even', form: 'number', measure: 'p99' },
  numberShare: { off: 0, fleet: '200 balancers', form: 'number', measure: 'p99' },
  serialGrowth: { off: 0, fleet: '200 balancers, even', form: 'number', measure: 'p99' },
  streamMs: { off: NEVER, fleet: 'downloads', form: 'silent', measure: 'p99' },
  longPoll: { off: NEVER, fleet: 'long polls', form: 'silent', measure: 'p99' },
  tooQuick: { off: NEVER, fleet: 'empty answers', form: 'silent', measure: 'failed' },
  leastRefused: { off: 0.5, fleet: 'refuses some', form: 'silent', measure: 'failed' },
  forgiveness: { off: 1, fleet: 'spells of refusals', form: 'silent', measure: 'failed' },
  mostStrikes: { off: 0, fleet: 'refuses', form: 'silent', measure: 'failed' },
  urgency: { off: 0, fleet: 'refuses, overloaded', form: 'silent', measure: 'failed' },
  declineShare: { off: 0, fleet: 'even', form: 'paired', measure: 'p99' },
};

export interface Ablated {
  /** The rule's measure, as the mean over the seeds. */
  readonly kept: number;
  readonly removed: number;
  readonly earnsItsPlace: boolean;
}

export async function ablate(rule: Rule, requests: number): Promise<Ablated> {
  const { off, fleet, form, measure } = ABLATIONS[rule];
  const scenario = SCENARIOS[fleet];
  if (!scenario) throw new Error(`no scenario "${fleet}"`);
  const mean = async (): Promise<number> => {
    let sum = 0;
    for (const seed of SEEDS) sum += (await simulate(scenario, form, requests, seed))[measure];
    return sum / SEEDS.length;
  };

  const [kept, value] = [await mean(), TUNING[rule]];
  TUNING[rule] = off;
  const removed = await mean().finally(() => (TUNING[rule] = value));
  return { kept, removed, earnsItsPlace: isGain(measure, kept, removed) };
}
