import type { Random } from '../../support/clock.js';
import { byHighestBid, byRemainder, withKeys, type Placement } from './hash.js';
import { leastLoad } from './least-load.js';
import { lowestReport } from './lowest-report.js';
import { withPreference, type Place } from './near.js';
import { atRandom, leastRequests, roundRobin } from './plain.js';
import type { Policy } from '../table/policy.js';
import { withSlowStart } from './slow-start.js';

/** How each policy chooses for a request with no key. */
export const POLICIES = {
  'least-load': leastLoad,
  'lowest-report': lowestReport,
  'least-requests': leastRequests,
  'round-robin': roundRobin,
  random: atRandom,
  hash: leastLoad,
  'consistent-hash': leastLoad,
} satisfies Record<string, (random: Random) => Policy>;

export type PolicyName = keyof typeof POLICIES;

const PLACEMENTS: Partial<Record<PolicyName, Placement>> = {
  hash: byRemainder,
  'consistent-hash': byHighestBid,
};

export interface PolicyConfig {
  readonly policy: PolicyName;
  readonly slowStart: number;
  readonly hashLoadBound?: number | undefined;
  readonly prefer?: 'zone' | 'node' | undefined;
}

/** Keys are outermost: neither slow start nor nearness may make two sidecars differ on one. */
export function createPolicy(config: PolicyConfig, random: Random, here: Place = {}): Policy {
  const ramped = withSlowStart(POLICIES[config.policy](random), config.slowStart, random);
  const keyless = withPreference(ramped, config.prefer, here, random);
  const place = PLACEMENTS[config.policy];
  return place ? withKeys(keyless, place, config.hashLoadBound) : keyless;
}
