import type { Random } from '../support/clock.js';
import type { Backend } from '../upstream/backend.js';
import { poolOf, type Policy } from './policy.js';

/** The share of its picks that a backend keeps at the very start. */
const FIRST_SHARE = 0.05;

/**
 * Hands a growing share of a new or recovered backend's picks on to warmer ones. Warmth is relative,
 * so a fleet that starts together is balanced as usual.
 */
export function withSlowStart(policy: Policy, durationMs: number, random: Random): Policy {
  if (durationMs === 0) return policy;
  const pick: Policy['pick'] = (pool, moment) => {
    const warmthOf = ({ availableSinceMs }: Backend): number =>
      Math.min(1, Math.max(FIRST_SHARE, (moment.nowMs - availableSinceMs) / durationMs));
    const picked = policy.pick(pool, moment);
    const warmth = warmthOf(picked);
    if (warmth === 1) return picked;

    const warmest = pool.backends.reduce((most, backend) => Math.max(most, warmthOf(backend)), 0);
    if (random() * warmest <= warmth) return picked;
    return pick(poolOf(pool.backends.filter((backend) => warmthOf(backend) > warmth)), moment);
  };
  return { ...policy, pick };
}
