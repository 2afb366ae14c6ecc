import { at } from '../lists.js';
import { DEADLINE_MS } from '../scenarios.js';

export interface Summary {
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly failedShare: number;
}

/** By nearest rank: the lowest value that `percent` of the values do not exceed. */
export function percentile(values: readonly number[], percent: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return at(sorted, Math.max(0, Math.ceil((percent * sorted.length) / 100) - 1));
}

export function geometricMean(values: readonly number[]): number {
  return values.reduce((product, value) => product * value, 1) ** (1 / values.length);
}

export function summarize(latenciesMs: readonly number[]): Summary {
  return {
    p50Ms: percentile(latenciesMs, 50),
    p99Ms: percentile(latenciesMs, 99),
    failedShare: latenciesMs.filter((ms) => ms >= DEADLINE_MS).length / latenciesMs.length,
  };
}
