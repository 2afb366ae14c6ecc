import type { Random } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import { poolOf, sample, type Policy } from '../table/policy.js';

/** The share of its picks that a backend keeps at the very start. */
const FIRST_SHARE = 0.05;
/** How many backends are sampled for a redirected pick, however large the fleet. */
const SUBSTITUTES = 10;

/**
 * Lets a new or recovered backend keep a growing share of its picks, and redirects the rest to
 * warmer ones. Warmth is relative, so a fleet that starts together is balanced as usual.
 */
export function withSlowStart(policy: Policy, durationMs: number, random: Random): Policy {
  if (durationMs === 0) return policy;
  const pick: Policy['pick'] = (pool, context) => {
    const warmthOf = ({ availableSinceMs }: Backend): number =>
      Math.min(1, Math.max(FIRST_SHARE, (context.nowMs - availableSinceMs) / durationMs));
    const choice = policy.pick(pool, context);
    const warmth = warmthOf(choice.backend);
    if (warmth === 1 || random() * warmthOf(pool.longestAvailable) <= warmth) return choice;
    const warmer = sample(pool, SUBSTITUTES, random).filter(
      (backend) => warmthOf(backend) > warmth,
    );
    const substitute =
      warmer.length > 0 ? pick(poolOf(warmer), context) : { backend: pool.longestAvailable };
    return {
      backend: substitute.backend,
      commit() {
        // The new backend has had its turn all the same.
        choice.commit?.();
        substitute.commit?.();
      },
    };
  };
  return { ...policy, pick };
}
