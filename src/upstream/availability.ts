// The one rule for who gets traffic.
import { poolOf, type Pool } from '../balance/policy.js';
import type { Backend, Standing } from './backend.js';

/** Pools in order of preference. None is empty. */
export interface Ranking {
  readonly available: readonly Pool[];
  /** Tried, unless the upstream is strict, when no backend is available and there is no fallback. */
  readonly lastResort: readonly Pool[];
}

export function isAvailable({ check, ejected }: Standing): boolean {
  return !ejected && (check === undefined || check === 'healthy');
}

export function rank(backends: readonly Backend[]): Ranking {
  const available = backends.filter(({ standing }) => isAvailable(standing));
  const answering = available.filter(({ standing }) => standing.poll === 'answered');
  const silent = available.filter(({ standing }) => standing.poll !== 'answered');
  const others = backends.filter(({ standing }) => !isAvailable(standing));
  return {
    // When most polls fail, the polls are more likely at fault than the backends.
    available: poolsOf(silent.length > answering.length ? [available] : [answering, silent]),
    lastResort: poolsOf([
      others.filter(({ standing }) => standing.check !== 'unhealthy'),
      others.filter(({ standing }) => standing.check === 'unhealthy'),
    ]),
  };
}

function poolsOf(tiers: readonly (readonly Backend[])[]): Pool[] {
  return tiers.filter((tier) => tier.length > 0).map(poolOf);
}

/** The best pool that is left when `avoid` is taken out. */
export function bestPool(pools: readonly Pool[], avoid: readonly Backend[]): Pool | undefined {
  if (avoid.length === 0) return pools[0];
  for (const { backends } of pools) {
    const others = backends.filter((backend) => !avoid.includes(backend));
    if (others.length > 0) return poolOf(others);
  }
  return undefined;
}
