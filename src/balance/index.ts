import type { Random } from '../support/clock.js';
import { leastLoad } from './least-load.js';
import { lowestReport } from './lowest-report.js';
import type { Policy } from './policy.js';

export const POLICIES = {
  'least-load': leastLoad,
  'lowest-report': lowestReport,
} satisfies Record<string, (random: Random) => Policy>;

export type PolicyName = keyof typeof POLICIES;
