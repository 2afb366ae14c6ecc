// The one rule for who gets traffic.
import { poolOf, type Pool } from '../balance/policy.js';
import type { Backend, Standing } from './backend.js';

/** Pools in order of preference. None is empty. */
export interface Ranking {
  readonly available: readonly Pool[];
  /** The same backends, with those whose polls fail behind the others. */
  readonly byPolls: readonly Pool[];
  /** Tried, unless the upstream is strict, when no backend is available and there is no fallback. */
  readonly lastResort: readonly Pool[];
}

export function isHealthy({ check, ejected }: Standing): boolean {
  return !ejected && (check === undefined || check === 'healthy');
}

export function isAvailable(backend: Backend): boolean {
  return backend.enabled && isHealthy(backend.standing);
}

export function rank(backends: readonly Backend[]): Ranking {
  const ranks = [
    backends.filter(({ endpoint }) => !endpoint.backup),
    backends.filter(({ endpoint }) => endpoint.backup),
  ];
  const poolsBy = (tiersOf: (members: readonly Backend[]) => Backend[][]): Pool[] =>
    ranks.flatMap((members) =>
      tiersOf(members)
        .filter((tier) => tier.length > 0)
        .map((tier) => poolOf(tier, members)),
    );
  return {
    available: poolsBy((members) => [members.filter(isAvailable)]),
    byPolls: poolsBy((members) => byPolls(members.filter(isAvailable))),
    lastResort: poolsBy((members) => {
      const failing = members.filter((backend) => backend.enabled && !isAvailable(backend));
      return [
        failing.filter(({ standing }) => standing.check !== 'unhealthy'),
        failing.filter(({ standing }) => standing.check === 'unhealthy'),
      ];
    }),
  };
}

function byPolls(available: Backend[]): Backend[][] {
  const answering = available.filter(({ standing }) => standing.poll === 'answered');
  const silent = available.filter(({ standing }) => standing.poll !== 'answered');
  // When most polls fail, the polls are more likely at fault than the backends.
  return silent.length > answering.length ? [available] : [answering, silent];
}

/** The best pool that is left when `avoid` is taken out and, with `needsRoom`, whichever is full. */
export function bestPool(
  pools: readonly Pool[],
  avoid: readonly Backend[],
  needsRoom = false,
): Pool | undefined {
  if (avoid.length === 0 && !needsRoom) return pools[0];
  for (const { backends, members } of pools) {
    const left = backends.filter((each) => !avoid.includes(each) && !(needsRoom && each.full));
    if (left.length > 0) return poolOf(left, members);
  }
  return undefined;
}
