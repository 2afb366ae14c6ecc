import type { Random } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import { poolOf, sample, type Policy } from '../table/policy.js';

/** The share of its picks that a backend keeps at the very start. */
const FIRST_SHARE = 0.05;
/** The backends looked at for a pick that is handed on, however large the fleet. */
const STAND_INS = 10;

/**
 * Hands a growing share of a new or recovered backend's picks on to warmer ones. Warmth is relative,
 * so a fleet that starts together is balanced as usual.
 */
export function withSlowStart(policy: Policy, durationMs: number, random: Random): Policy {
  if (durationMs === 0) return policy;
  const pick: Policy['pick'] = (pool, context) => {
    const warmthOf = ({ availableSinceMs }: Backend): number =>
      Math.min(1, Math.max(FIRST_SHARE, (context.nowMs - availableSinceMs) / durationMs));
    const choice = policy.pick(pool, context);
    const warmth = warmthOf(choice.backend);
    if (warmth === 1 || random() * warmthOf(pool.senior) <= warmth) return choice;
    const warmer = sample(pool, STAND_INS, random).filter((backend) => warmthOf(backend) > warmth);
    const standIn = warmer.length > 0 ? pick(poolOf(warmer), context) : { backend: pool.senior };
    return {
      backend: standIn.backend,
      commit() {
        // The new backend has had its turn all the same.
        choice.commit?.();
        standIn.commit?.();
      },
    };
  };
  return { ...policy, pick };
}
