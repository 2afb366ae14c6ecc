import { fileURLToPath } from 'node:url';
import type { Stage } from '../../support/stage.js';
import type { Fleet, FleetPlan } from '../fleet.js';

const MAIN = fileURLToPath(new URL('main.ts', import.meta.url));

/** One process for all the backends, whose work is a timer. */
export async function startSimulated(stage: Stage, plan: FleetPlan): Promise<Fleet> {
  const args = [...process.execArgv, MAIN, JSON.stringify(plan)];
  const child = stage.start('the backends', [process.execPath, ...args]);
  const { backends, oracles } = await child.started<Omit<Fleet, 'begin'>>();
  return { backends, oracles, begin: (startMs) => child.tell(String(startMs)) };
}
