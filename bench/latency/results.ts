import type { ContenderName } from './contenders/names.js';
import type { ScenarioName } from './scenarios.js';

export interface Trial {
  readonly scenario: ScenarioName;
  readonly contender: ContenderName;
  readonly seed: number;
}

export interface Timing {
  readonly seconds: number;
  readonly warmUpSeconds: number;
}

export interface Run extends Trial {
  /** Of the measured requests, in the order sent. A failure is the deadline. */
  readonly latenciesMs: readonly number[];
  /** How long after their planned times the generator sent them. */
  readonly lateness: { readonly p99Ms: number; readonly maxMs: number };
}

/** What `--json` writes and `--from` reads. */
export interface Results extends Timing {
  readonly machine: string;
  readonly runs: readonly Run[];
}
