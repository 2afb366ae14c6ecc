import { percentile } from '../../support/lists.js';
import { DEADLINE_MS } from '../scenarios.js';

export interface Summary {
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly failedShare: number;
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
