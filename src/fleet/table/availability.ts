// The one rule for who gets traffic.
import { poolOf, type BackendPool } from './policy.js';
import type { Backend, BackendFlags } from './backend.js';

/** Pools in order of preference. None is empty. */
export interface Ranking {
  readonly available: readonly BackendPool[];
  /** The same backends, with those whose polls fail behind the others. */
  readonly byPolls: readonly BackendPool[];
  /** Tried, unless the upstream is strict, when no backend is available and there is no fallback. */
  readonly lastResort: readonly BackendPool[];
}

export function isHealthy({ check, ejected }: BackendFlags): boolean {
  return !ejected && (check === undefined || check === 'healthy');
}

export function isAvailable(backend: Backend): boolean {
  return backend.enabled && isHealthy(backend.standing);
}

/**
 * The primaries and the backups. These lists outlive a ranking, so a policy can cache what it
 * derives from them.
 */
export type Members = readonly [primaries: readonly Backend[], backups: readonly Backend[]];

export function membersOf(backends: readonly Backend[]): Members {
  return partition(backends, ({ endpoint }) => endpoint.backup !== true);
}

export function rank(all: Members): Ranking {
  const ranking = {
    available: [] as BackendPool[],
    byPolls: [] as BackendPool[],
    lastResort: [] as BackendPool[],
  };
  for (const members of all) {
    const poolsOf = (...tiers: Backend[][]): BackendPool[] =>
      tiers.filter((tier) => tier.length > 0).map((tier) => poolOf(tier, members));
    const [available, others] = partition(members, isAvailable);
    const [answering, silent] = partition(
      available,
      ({ standing }) => standing.poll === 'answered',
    );
    const failing = others.filter(({ enabled }) => enabled);
    const whole = poolsOf(available);
    // When most polls fail, the polls are more likely at fault than the backends.
    const pollsCount = silent.length > 0 && silent.length <= answering.length;
    ranking.available.push(...whole);
    ranking.byPolls.push(...(pollsCount ? poolsOf(answering, silent) : whole));
    ranking.lastResort.push(
      ...poolsOf(...partition(failing, ({ standing }) => standing.check !== 'unhealthy')),
    );
  }
  return ranking;
}

function partition(
  backends: readonly Backend[],
  holds: (backend: Backend) => boolean,
): [Backend[], Backend[]] {
  const sides: [Backend[], Backend[]] = [[], []];
  for (const backend of backends) sides[holds(backend) ? 0 : 1].push(backend);
  return sides;
}

/** The best pool that is left when `avoid` is taken out and, with `needsRoom`, whichever is full. */
export function bestPool(
  pools: readonly BackendPool[],
  avoid: readonly Backend[],
  needsRoom = false,
): BackendPool | undefined {
  if (avoid.length === 0 && !needsRoom) return pools[0];
  for (const { backends, members } of pools) {
    const left = backends.filter((each) => !avoid.includes(each) && !(needsRoom && each.full));
    if (left.length > 0) return poolOf(left, members);
  }
  return undefined;
}
