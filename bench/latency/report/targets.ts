import type { ContenderName } from '../contenders/names.js';
import { isOverload, SCENARIOS, type ScenarioName } from '../scenarios.js';
import { meanRatio, scoreOf, type Score } from './scores.js';

/** Only `guarded` has a defence against the others. */
const PLAIN = (Object.keys(SCENARIOS) as ScenarioName[]).filter(
  (name) => name !== 'pauses' && !isOverload(name),
);

interface Target {
  readonly name: string;
  readonly most: number;
  /** One for each scenario that it covers; nothing where that has not run. */
  values(scores: readonly Score[], contender: ContenderName): (number | undefined)[];
}

function each(
  name: string,
  most: number,
  scenarios: readonly ScenarioName[],
  valueOf: (score: Score, scores: readonly Score[]) => number | undefined,
): Target {
  return {
    name,
    most,
    values: (scores, contender) =>
      scenarios.map((scenario) => {
        const score = scoreOf(scores, scenario, contender);
        return score && valueOf(score, scores);
      }),
  };
}

function over(other: ContenderName, figure: 'p50Ms' | 'p99Ms') {
  return (score: Score, scores: readonly Score[]): number | undefined => {
    const theirs = scoreOf(scores, score.scenario, other);
    return theirs && score[figure] / theirs[figure];
  };
}

function usual(mostMeanRatio: number): Target[] {
  return [
    {
      name: 'mean ratio',
      most: mostMeanRatio,
      values: (scores, name) => [meanRatio(scores, name)],
    },
    each('worst ratio', 1.1, PLAIN, ({ ratio }) => ratio),
    each('worst % failed', 0.5, PLAIN, ({ failedShare }) => 100 * failedShare),
  ];
}

const TARGETS: readonly (readonly [ContenderName, readonly Target[]])[] = [
  [
    'paired',
    [
      ...usual(0.22),
      each('ratio in even', 0.9, ['even'], ({ ratio }) => ratio),
      each("worst median over nginx's", 1.1, PLAIN, over('nginx', 'p50Ms')),
    ],
  ],
  ['number', usual(0.6)],
  ['silent', usual(0.6)],
  [
    'guarded',
    [
      each("p99 in pauses over the oracle's", 3, ['pauses'], over('oracle', 'p99Ms')),
      each(
        '% of capacity lost in overload',
        15,
        ['overload'],
        ({ goodput }) => 100 * (1 - goodput),
      ),
    ],
  ],
];

export interface Verdict {
  readonly contender: ContenderName;
  readonly target: string;
  readonly value: number | undefined;
  readonly outcome: 'met' | 'missed' | 'not measured';
}

/** A target for several scenarios can be missed in one of them, but is met only when all have run. */
export function verdictsOf(scores: readonly Score[]): Verdict[] {
  return TARGETS.flatMap(([contender, targets]) => {
    if (!scores.some((score) => score.contender === contender)) return [];
    return targets.map((it): Verdict => {
      const values = it.values(scores, contender);
      const known = values.filter((value) => value !== undefined);
      const value = known.length > 0 ? Math.max(...known) : undefined;
      const verdict = { contender, target: `${it.name} ≤ ${it.most}`, value };
      if (value !== undefined && value > it.most) return { ...verdict, outcome: 'missed' };
      return { ...verdict, outcome: known.length < values.length ? 'not measured' : 'met' };
    });
  });
}
