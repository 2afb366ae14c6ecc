import { distinct } from '../../support/lists.js';
import { CONTENDER_NAMES, PEERS, type ContenderName } from '../contenders/names.js';
import type { Run } from '../results.js';
import { isOverload, isReal, SCENARIO_NAMES, SCENARIOS, type ScenarioName } from '../scenarios.js';
import { geometricMean, summarize, type Summary } from './statistics.js';

/** Those in which p99 is a measure. Under overload it is the deadline, whoever balances. */
export const RATED = SCENARIO_NAMES.filter((name) => !isOverload(name));
export const REAL = SCENARIO_NAMES.filter(isReal);
export const UNEVEN: readonly ScenarioName[] = [
  'gunicorn',
  'cpu-uneven',
  'grpc',
  'mixed',
  'noisy',
  'hidden',
];
export const HEADLINE = distinct([...REAL, ...UNEVEN]);

export interface Score extends Summary {
  readonly scenario: ScenarioName;
  readonly contender: ContenderName;
  /** The p99 over the lowest p99 of a peer that sends each request once, if one ran in the scenario. */
  readonly ratio: number | undefined;
  readonly seeds: number;
  /** What was answered in time, as a share of the fleet's capacity. */
  readonly goodput: number;
  /** The generator's p99, in the worst of the runs. */
  readonly latenessMs: number;
}

/** One score for each scenario and contender that ran, with the requests of all seeds pooled. */
export function scoresOf(runs: readonly Run[]): Score[] {
  return SCENARIO_NAMES.flatMap((scenario) => {
    const rows = CONTENDER_NAMES.flatMap((contender) => {
      const own = runs.filter((run) => run.scenario === scenario && run.contender === contender);
      if (own.length === 0) return [];
      const latenessMs = Math.max(...own.map(({ lateness }) => lateness.p99Ms));
      const summary = summarize(own.flatMap(({ latenciesMs }) => latenciesMs));
      const goodput = SCENARIOS[scenario].load * (1 - summary.failedShare);
      const seeds = distinct(own.map(({ seed }) => seed)).length;
      return [{ scenario, contender, seeds, latenessMs, goodput, ...summary }];
    });
    const peers = rows.filter(({ contender }) => PEERS.includes(contender));
    const bestMs = Math.min(...peers.map(({ p99Ms }) => p99Ms));
    return rows.map((row) => ({ ...row, ratio: peers.length ? row.p99Ms / bestMs : undefined }));
  });
}

/** The contenders that ran, in the table's order. */
export function contendersOf(scores: readonly Score[]): ContenderName[] {
  return CONTENDER_NAMES.filter((name) => scores.some(({ contender }) => contender === name));
}

export function scoreOf(
  scores: readonly Score[],
  scenario: ScenarioName,
  contender: ContenderName,
): Score | undefined {
  return scores.find((score) => score.scenario === scenario && score.contender === contender);
}

/** The geometric mean of the ratios in these scenarios, if all of them have one. */
export function meanRatio(
  scores: readonly Score[],
  contender: ContenderName,
  scenarios = HEADLINE,
): number | undefined {
  const ratios = scenarios.map((scenario) => scoreOf(scores, scenario, contender)?.ratio);
  return ratios.every((ratio) => ratio !== undefined) ? geometricMean(ratios) : undefined;
}
