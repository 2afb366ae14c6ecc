import { at } from '../../support/lookup.js';
import type { Backend } from '../table/backend.js';
import { perPool, type Pool } from '../table/policy.js';

interface Account {
  readonly backend: Backend;
  credit: number;
}

/** Credit stays with a backend, so a retry or a change of pool does not restart the round. */
export class Rotation {
  readonly #accounts = new WeakMap<Backend, Account>();
  readonly #accountsOf = perPool(({ backends }) =>
    backends.map((backend) => {
      const account = this.#accounts.get(backend) ?? { backend, credit: 0 };
      this.#accounts.set(backend, account);
      return account;
    }),
  );

  /** `runs` must accept at least one backend of the pool. */
  next(pool: Pool, runs?: (backend: Backend) => boolean): Backend {
    const all = this.#accountsOf(pool);
    const accounts = runs ? all.filter(({ backend }) => runs(backend)) : all;
    return takeTurn(accounts, weightOfBackend).backend;
  }
}

const weightOfBackend = ({ backend }: Account): number => backend.endpoint.weight;

/** Smooth weighted turns: each account earns its weight, and the richest pays for them all. */
export function takeTurn<T extends { credit: number }>(
  accounts: readonly T[],
  weightOf: (account: T) => number,
): T {
  let richest = at(accounts, 0);
  let earned = 0;
  for (const account of accounts) {
    const weight = weightOf(account);
    account.credit += weight;
    earned += weight;
    if (account.credit > richest.credit) richest = account;
  }
  richest.credit -= earned;
  return richest;
}
