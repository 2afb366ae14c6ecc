// Smooth weighted round-robin: each account earns its weight, and the richest pays for them all.
import { at } from '../../support/lookup.js';
import type { Backend } from '../table/backend.js';
import type { Choice } from '../table/policy.js';

interface Account {
  credit: number;
}

/** Among equals, it is the first from `start`, which is a share of their number. */
function richestOf<T extends Account>(
  accounts: readonly T[],
  weightOf: (account: T) => number,
  start = 0,
): T {
  const first = Math.floor(start * accounts.length);
  let richest = at(accounts, first);
  for (let step = 1; step < accounts.length; step++) {
    const each = at(accounts, (first + step) % accounts.length);
    if (each.credit + weightOf(each) > richest.credit + weightOf(richest)) richest = each;
  }
  return richest;
}

function pay<T extends Account>(
  payer: T,
  accounts: readonly T[],
  weightOf: (account: T) => number,
): T {
  for (const account of accounts) {
    const weight = weightOf(account);
    account.credit += weight;
    payer.credit -= weight;
  }
  return payer;
}

export function takeTurn<T extends Account>(
  accounts: readonly T[],
  weightOf: (account: T) => number,
): T {
  return pay(richestOf(accounts, weightOf), accounts, weightOf);
}

const weightOfBackend = ({ endpoint }: Backend): number => endpoint.weight;

/** The one whose turn it is. Credit stays with a backend, so a retry or a change of pool does not restart the round. */
export function inTurn(backends: readonly Backend[], start = 0): Choice {
  const backend = richestOf(backends, weightOfBackend, start);
  return { backend, commit: () => void pay(backend, backends, weightOfBackend) };
}

/** The one that costs least. Ties take turns. */
export function cheapest(
  backends: readonly Backend[],
  costOf: (backend: Backend) => number,
  start = 0,
): Choice {
  let tied: Backend[] = [];
  let least = Infinity;
  for (const backend of backends) {
    const cost = costOf(backend);
    if (cost < least) [least, tied] = [cost, [backend]];
    else if (cost === least) tied.push(backend);
  }
  return inTurn(tied.length > 0 ? tied : backends, start);
}
