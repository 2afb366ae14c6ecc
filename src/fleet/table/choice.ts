// Which backend a request gets, given the ranking. It changes nothing.
import type { Choice, PickContext, Policy, BackendPool, Preference } from './policy.js';
import type { RequestLine } from '../estimates/streams.js';
import { bestPool, isHealthy, type Ranking } from './availability.js';
import type { Backend } from './backend.js';

/** Every backend that could take the request is at `maxInFlight`. */
export const FULL = 'full';

const LARGE_POOL = 100;

/** What a request asks of the table. */
export interface LeaseRequest {
  /** Avoided, if there is another. */
  readonly tried: readonly Backend[];
  /** Never chosen. */
  readonly unreachable: readonly Backend[];
  /** Nothing where the protocol is not HTTP. */
  readonly request?: RequestLine | undefined;
  /** Balance it by all that a backend has open, as for a tunnel, or a TCP or UDP connection. */
  readonly isStream?: boolean;
  /** For the hash policies. */
  readonly key?: string | undefined;
  readonly preference?: Preference | undefined;
  /** The backend that holds its session. */
  readonly session?: Backend | undefined;
}

export interface PickOptions {
  readonly policy: Policy;
  /** Never use a backend that is not available. */
  readonly strict?: boolean;
}

/** A draining backend keeps its sessions; a backup keeps them only while it is needed. */
export function keepsSessions({ standing, endpoint }: Backend, { available }: Ranking): boolean {
  if (endpoint.down || !isHealthy(standing)) return false;
  return (
    !endpoint.backup || available.every(({ longestAvailable }) => longestAvailable.endpoint.backup)
  );
}

export function choose(
  claim: LeaseRequest,
  ranking: Ranking,
  fallback: Backend | undefined,
  { policy, strict }: PickOptions,
  context: PickContext,
): Choice | typeof FULL | undefined {
  const { tried, unreachable, key } = claim;
  const pools = policy.ignoresLoad?.(key) ? ranking.available : ranking.byPolls;
  const pool = poolFor(claim, pools, false);
  if (fallback && (!pool || policy.canRank?.(pool, context) === false)) {
    if (!(pool ? tried : unreachable).includes(fallback)) return { backend: fallback };
  }
  const offered = pool || strict ? pools : ranking.lastResort;
  const best = pool ?? poolFor(claim, offered, false);
  if (!best) return undefined;
  const choice = policy.pick(best, context, key);
  if (!choice.backend.full) return choice;
  // Only now is the whole fleet looked through, so a limit costs nothing until it is reached.
  const notFull = poolFor(claim, offered, true);
  return notFull ? policy.pick(notFull, context, key) : FULL;
}

/** Picks a backend of the pool that is not full, and not in `avoid`. */
export function chooseOther(
  pool: BackendPool,
  avoid: readonly Backend[],
  policy: Policy,
  context: PickContext,
): Choice | undefined {
  // Filtering a large pool is costly, and an ordinary pick seldom lands on the few to avoid.
  const plain = pool.backends.length > LARGE_POOL ? policy.pick(pool, context) : undefined;
  if (plain && !plain.backend.full && !avoid.includes(plain.backend)) return plain;
  const others = bestPool([pool], avoid, true);
  return others && policy.pick(others, context);
}

function poolFor(
  claim: LeaseRequest,
  pools: readonly BackendPool[],
  needsRoom: boolean,
): BackendPool | undefined {
  return bestPool(pools, claim.tried, needsRoom) ?? bestPool(pools, claim.unreachable, needsRoom);
}
