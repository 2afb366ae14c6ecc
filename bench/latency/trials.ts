import { CONTENDER_NAMES, type ContenderName } from './contenders/names.js';
import type { Timing, Trial } from './results.js';
import { isOverload, isReal, SCENARIOS, type Scenario, type ScenarioName } from './scenarios.js';

/** About what it takes to start, prime, drain and stop the processes of a run. */
const OVERHEAD_SECONDS = 3;

/** These need a backend's queue, number or count of workers, which only a simulated one gives. */
const SIMULATED_ONLY: readonly ContenderName[] = ['oracle', 'number', 'lowest-report', 'guarded'];

/** Unless they are named, these run only where they show something that no other does. */
const USUAL_SCENARIOS: Partial<Record<ContenderName, readonly ScenarioName[]>> = {
  'lowest-report': [],
  number: ['mixed', 'noisy', 'hidden'],
  guarded: ['pauses', 'overload'],
};

/** Those with a defence against overload, and one of each other kind. */
const USUAL_IN_OVERLOAD: readonly ContenderName[] = [
  'nginx',
  'haproxy-maxconn',
  'envoy-hedging',
  'guarded',
  'oracle',
];

export interface Selection {
  readonly seeds: readonly number[];
  readonly scenarios: readonly ScenarioName[];
  /** Each runs wherever it can. With none named, each scenario has its usual ones. */
  readonly contenders: readonly ContenderName[] | undefined;
}

/** Seed by seed, so that a drift of the machine falls on all contenders alike. */
export function trialsOf({ seeds, scenarios, contenders }: Selection): Trial[] {
  const pairs = scenarios.flatMap((scenario) =>
    (contenders ?? usualIn(scenario))
      .filter((contender) => !(isReal(scenario) && SIMULATED_ONLY.includes(contender)))
      .map((contender) => ({ scenario, contender })),
  );
  if (pairs.length === 0) throw new Error('none of these contenders can run on real servers');
  return seeds.flatMap((seed) => pairs.map((pair) => ({ ...pair, seed })));
}

function usualIn(scenario: ScenarioName): readonly ContenderName[] {
  if (isOverload(scenario)) return USUAL_IN_OVERLOAD;
  return CONTENDER_NAMES.filter((name) => USUAL_SCENARIOS[name]?.includes(scenario) ?? true);
}

/** How long a run sends traffic, with its warm-up. */
export function trafficSeconds(name: ScenarioName, { seconds, warmUpSeconds }: Timing): number {
  const { stretch = 1 }: Scenario = SCENARIOS[name];
  return warmUpSeconds + seconds * stretch;
}

export function estimatedSeconds(trials: readonly Trial[], timing: Timing): number {
  return trials.reduce(
    (sum, { scenario }) => sum + trafficSeconds(scenario, timing) + OVERHEAD_SECONDS,
    0,
  );
}
