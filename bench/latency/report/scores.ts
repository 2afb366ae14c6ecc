import { NAMES, type ContenderName } from '../contenders/names.js';
import type { Run } from '../results.js';
import { SCENARIOS, type ScenarioName } from '../scenarios.js';
import { geometricMean, summarize, type Summary } from './statistics.js';

export const UNEVEN: readonly ScenarioName[] = ['mixed', 'noisy', 'hidden'];

export interface Score extends Summary {
  readonly scenario: ScenarioName;
  readonly contender: ContenderName;
  /** The p99 over the lowest p99 of a peer in the scenario, if a peer ran. */
  readonly ratio: number | undefined;
  /** What was answered in time, as a share of the fleet's capacity. */
  readonly goodput: number;
  /** The generator's p99, in the worst of the runs. */
  readonly latenessMs: number;
}

/** One score for each scenario and contender that ran, with the requests of all seeds pooled. */
export function scoresOf(runs: readonly Run[]): Score[] {
  return (Object.keys(SCENARIOS) as ScenarioName[]).flatMap((scenario) => {
    const rows = (Object.keys(NAMES) as ContenderName[]).flatMap((contender) => {
      const own = runs.filter((run) => run.scenario === scenario && run.contender === contender);
      if (own.length === 0) return [];
      const latenessMs = Math.max(...own.map(({ lateness }) => lateness.p99Ms));
      const summary = summarize(own.flatMap(({ latenciesMs }) => latenciesMs));
      const goodput = SCENARIOS[scenario].load * (1 - summary.failedShare);
      return [{ scenario, contender, latenessMs, goodput, ...summary }];
    });
    const peers = rows.filter(({ contender }) => NAMES[contender].role === 'peer');
    const bestMs = Math.min(...peers.map(({ p99Ms }) => p99Ms));
    return rows.map((row) => ({ ...row, ratio: peers.length ? row.p99Ms / bestMs : undefined }));
  });
}

/** The contenders that ran, in the table's order. */
export function contendersOf(scores: readonly Score[]): ContenderName[] {
  const names = Object.keys(NAMES) as ContenderName[];
  return names.filter((name) => scores.some(({ contender }) => contender === name));
}

export function scoreOf(
  scores: readonly Score[],
  scenario: ScenarioName,
  contender: ContenderName,
): Score | undefined {
  return scores.find((score) => score.scenario === scenario && score.contender === contender);
}

/** The geometric mean of the ratios in the uneven scenarios, if all of them have one. */
export function meanRatio(scores: readonly Score[], contender: ContenderName): number | undefined {
  const ratios = UNEVEN.map((scenario) => scoreOf(scores, scenario, contender)?.ratio);
  return ratios.every((ratio) => ratio !== undefined) ? geometricMean(ratios) : undefined;
}
