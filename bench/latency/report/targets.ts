import { PEERS, type ContenderName } from '../contenders/names.js';
import type { ScenarioName } from '../scenarios.js';
import { RATED, scoreOf, UNEVEN, type Score } from './scores.js';

export const SEEDS_FOR_A_TARGET = 3;

interface Target {
  readonly contender: ContenderName;
  readonly name: string;
  readonly most: number;
  /** It must hold in each of these. */
  readonly scenarios: readonly ScenarioName[];
  /** The others on whose figures its value rests. */
  readonly against: readonly ContenderName[];
  measure(score: Score, scores: readonly Score[]): number | undefined;
}

const RATIO = { against: PEERS, measure: ({ ratio }: Score) => ratio };

const TARGETS: readonly Target[] = [
  { ...RATIO, contender: 'silent', name: 'ratio in every scenario', most: 1.1, scenarios: RATED },
  { ...RATIO, contender: 'paired', name: 'ratio in every scenario', most: 1, scenarios: RATED },
  {
    ...RATIO,
    contender: 'paired',
    name: 'ratio on each uneven fleet',
    most: 0.9,
    scenarios: UNEVEN,
  },
  {
    contender: 'guarded',
    name: "p99 over the oracle's",
    most: 3,
    scenarios: ['pauses'],
    against: ['oracle'],
    measure({ scenario, p99Ms }, scores) {
      const oracle = scoreOf(scores, scenario, 'oracle');
      return oracle && p99Ms / oracle.p99Ms;
    },
  },
  {
    contender: 'guarded',
    name: '% of capacity lost',
    most: 15,
    scenarios: ['overload'],
    against: [],
    measure: ({ goodput }) => 100 * (1 - goodput),
  },
];

export interface Verdict {
  readonly contender: ContenderName;
  readonly target: string;
  readonly worst: { readonly scenario: ScenarioName; readonly value: number } | undefined;
  readonly outcome: 'met' | 'missed' | 'not measured';
}

/** A target can be missed in any run, but is met only when all that it rests on has run, with enough seeds. */
export function verdictsOf(scores: readonly Score[]): Verdict[] {
  return TARGETS.filter(({ contender }) => scores.some((it) => it.contender === contender)).map(
    (target) => verdictOf(target, scores),
  );
}

function verdictOf(target: Target, scores: readonly Score[]): Verdict {
  const { contender, name, most, scenarios, against } = target;
  const values = scenarios.flatMap((scenario) => {
    const score = scoreOf(scores, scenario, contender);
    const value = score && target.measure(score, scores);
    return value === undefined ? [] : [{ scenario, value }];
  });
  const [worst] = values.toSorted((a, b) => b.value - a.value);
  const verdict = { contender, target: `${name} ≤ ${most}`, worst };
  if (worst && worst.value > most) return { ...verdict, outcome: 'missed' };

  const complete = scenarios.every((scenario) =>
    [contender, ...against].every(
      (each) => (scoreOf(scores, scenario, each)?.seeds ?? 0) >= SEEDS_FOR_A_TARGET,
    ),
  );
  return { ...verdict, outcome: complete ? 'met' : 'not measured' };
}
