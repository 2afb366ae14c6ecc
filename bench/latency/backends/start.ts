import { fileURLToPath } from 'node:url';
import type { Scenario } from '../scenarios.js';
import type { Schedule } from '../schedule.js';
import type { Stage } from '../../support/stage.js';
import type { Reports } from './backend.js';

const MAIN = fileURLToPath(new URL('main.ts', import.meta.url));

export interface FleetPlan {
  readonly reports: Reports;
  readonly scenario: Scenario;
  readonly phases: Schedule['phases'];
}

export interface Fleet {
  readonly backends: readonly number[];
  readonly oracles: readonly number[];
  /** Sets the time at which the first phase begins. */
  begin(startMs: number): void;
}

export async function startFleet(stage: Stage, plan: FleetPlan): Promise<Fleet> {
  const args = [...process.execArgv, MAIN, JSON.stringify(plan)];
  const child = stage.start('the backends', [process.execPath, ...args]);
  const { backends, oracles } = await child.started<Omit<Fleet, 'begin'>>();
  return { backends, oracles, begin: (startMs) => child.tell(String(startMs)) };
}
