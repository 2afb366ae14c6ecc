import type { Scenario } from './scenarios.js';
import type { Schedule } from './schedule.js';

/** What a backend tells of its load: nothing, a number when polled, or ORCA on each response. */
export type Reports = 'none' | 'number' | 'orca';

export interface FleetPlan {
  readonly reports: Reports;
  readonly scenario: Scenario;
  readonly phases: Schedule['phases'];
}

export interface Fleet {
  readonly backends: readonly number[];
  /** Real servers have none. */
  readonly oracles: readonly number[];
  /** Sets the time at which the first phase begins. */
  begin(startMs: number): void;
}
