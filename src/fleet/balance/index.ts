import type { Random } from '../../support/clock.js';
import { withAffinity } from './affinity.js';
import { withThrottling } from './eligible.js';
import { byRendezvous, byModulo, withKeys, type Placement } from './hash.js';
import { leastLoad } from './least-load.js';
import { withLocality, type Locality } from './near.js';
import { atRandom, leastRequests, lowestReport, roundRobin } from './plain.js';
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
  hash: byModulo,
  'consistent-hash': byRendezvous,
};

export interface PolicyConfig {
  readonly policy: PolicyName;
  readonly slowStart: number;
  readonly hashLoadBound?: number | undefined;
  readonly hasAffinity?: boolean;
  readonly prefer?: 'zone' | 'node' | undefined;
}

/**
 * Hashing is the outermost layer, since all sidecars must agree on where a key goes. Throttling
 * comes next, so that neither locality nor slow start can send traffic to an outlier.
 */
export function createPolicy(config: PolicyConfig, random: Random, here: Locality = {}): Policy {
  const base = POLICIES[config.policy](random);
  const scoring = config.hasAffinity ? withAffinity(base, random) : base;
  const ramped = withSlowStart(scoring, config.slowStart, random);
  const preferring = withLocality(ramped, config.prefer, here, random);
  // A plain policy by itself does just what its name says.
  const isPlain = preferring === scoring && scoring.ignoresLoad?.(undefined);
  const keyless = isPlain ? scoring : withThrottling(preferring);
  const place = PLACEMENTS[config.policy];
  return place ? withKeys(keyless, place, config.hashLoadBound) : keyless;
}
