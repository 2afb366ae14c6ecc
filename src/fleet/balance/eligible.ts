import type { Backend } from '../table/backend.js';
import {
  missedTurns,
  perPool,
  poolOf,
  type PickContext,
  type Policy,
  type BackendPool,
} from '../table/policy.js';

/** One pick skips at most this many throttled backends. Later picks start without them. */
const MAX_PASSED_OVER = 4;

/** A pool, less the throttled backends that picks have landed on. */
interface Narrowed {
  pool: BackendPool;
  throttled: Backend[];
}

/**
 * Keeps a backend that refuses what its peers serve to a small share, however much the policy favours it.
 * Only a backend that is picked is looked at, so a sound fleet costs one comparison.
 */
export function withThrottling(policy: Policy): Policy {
  const narrowedOf = perPool((pool): Narrowed => ({ pool, throttled: [] }));
  return {
    ...policy,
    pick(whole, context) {
      const narrowed = narrowedOf(whole);
      if (narrowed.throttled.some((backend) => !isThrottled(backend, whole, context))) {
        const still = narrowed.throttled.filter((backend) => isThrottled(backend, whole, context));
        Object.assign(narrowed, without(whole, still));
      }
      for (let passed = 0; ; passed++) {
        const choice = policy.pick(narrowed.pool, context);
        const isLast = passed === MAX_PASSED_OVER || narrowed.pool.backends.length === 1;
        if (isLast || !isThrottled(choice.backend, whole, context)) return choice;
        Object.assign(narrowed, without(whole, [...narrowed.throttled, choice.backend]));
      }
    },
  };
}

function isThrottled(backend: Backend, pool: BackendPool, context: PickContext): boolean {
  return backend.responses.isThrottled(missedTurns(backend, pool, context));
}

function without(whole: BackendPool, throttled: Backend[]): Narrowed {
  if (throttled.length === 0) return { pool: whole, throttled };
  const out = new Set(throttled);
  const left = whole.backends.filter((backend) => !out.has(backend));
  return { pool: poolOf(left, whole.members), throttled };
}
