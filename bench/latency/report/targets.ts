import type { ContenderName } from '../contenders/names.js';
import { SCENARIOS } from '../scenarios.js';
import { meanRatio, type Score } from './scores.js';

const MEAN_RATIOS = [
  ['paired', 0.35],
  ['number', 0.6],
  ['silent', 0.6],
] as const;
const WORST_RATIO = 1.1;
const FAILED_PERCENT = 0.5;

export interface Verdict {
  readonly contender: ContenderName;
  readonly target: string;
  readonly value: number | undefined;
  readonly outcome: 'met' | 'missed' | 'not measured';
}

/** A target for every scenario can be missed in one of them, but is met only when all have run. */
export function verdictsOf(scores: readonly Score[]): Verdict[] {
  return MEAN_RATIOS.flatMap(([contender, meanLimit]) => {
    const own = scores.filter((score) => score.contender === contender);
    if (own.length === 0) return [];
    const judge = (
      target: string,
      values: readonly (number | undefined)[],
      needed: number,
      meets: (value: number) => boolean,
    ): Verdict => {
      const known = values.filter((value) => value !== undefined);
      const value = known.length > 0 ? Math.max(...known) : undefined;
      if (!known.every(meets)) return { contender, target, value, outcome: 'missed' };
      return { contender, target, value, outcome: known.length < needed ? 'not measured' : 'met' };
    };
    const all = Object.keys(SCENARIOS).length;
    const mean = meanRatio(scores, contender);
    const ratios = own.map(({ ratio }) => ratio);
    const failed = own.map(({ failedShare }) => 100 * failedShare);
    return [
      judge(`mean ratio ≤ ${meanLimit}`, [mean], 1, (value) => value <= meanLimit),
      judge(`worst ratio ≤ ${WORST_RATIO}`, ratios, all, (value) => value <= WORST_RATIO),
      judge(`worst % failed < ${FAILED_PERCENT}`, failed, all, (value) => value < FAILED_PERCENT),
    ];
  });
}
