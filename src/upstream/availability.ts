import { poolOf, type Pool } from '../balance/policy.js';
import type { Backend } from './backend.js';

/** The one rule for who gets traffic: pools in order of preference, of which none is empty. */
export function rank(backends: readonly Backend[]): Pool[] {
  const answering = backends.filter(({ standing }) => standing.answersPolls);
  const silent = backends.filter(({ standing }) => !standing.answersPolls);
  // When most polls fail, the polls are more likely at fault than the backends.
  const tiers = silent.length > answering.length ? [backends] : [answering, silent];
  return tiers.filter((tier) => tier.length > 0).map(poolOf);
}
