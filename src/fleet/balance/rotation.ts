// Smooth weighted round-robin, as in nginx: on each pick every entry gains its weight in credit,
// and the one with the most is chosen and loses the total.
import { at } from '../../support/lookup.js';
import type { Backend } from '../table/backend.js';
import type { Choice } from '../table/policy.js';

interface Entry {
  credit: number;
}

/** A tie goes to the first entry from `start`, a position in the list from 0 to 1. */
function mostCredited<T extends Entry>(
  entries: readonly T[],
  weightOf: (entry: T) => number,
  start = 0,
): T {
  const first = Math.floor(start * entries.length);
  let best = at(entries, first);
  for (let step = 1; step < entries.length; step++) {
    const each = at(entries, (first + step) % entries.length);
    if (each.credit + weightOf(each) > best.credit + weightOf(best)) best = each;
  }
  return best;
}

function charge<T extends Entry>(
  chosen: T,
  entries: readonly T[],
  weightOf: (entry: T) => number,
): T {
  for (const entry of entries) {
    const weight = weightOf(entry);
    entry.credit += weight;
    chosen.credit -= weight;
  }
  return chosen;
}

export function takeTurn<T extends Entry>(
  entries: readonly T[],
  weightOf: (entry: T) => number,
): T {
  return charge(mostCredited(entries, weightOf), entries, weightOf);
}

const weightOfBackend = ({ endpoint }: Backend): number => endpoint.weight;

/** The one whose turn it is. Credit stays with a backend, so a retry or a change of pool does not restart the round. */
export function inTurn(backends: readonly Backend[], start = 0): Choice {
  const backend = mostCredited(backends, weightOfBackend, start);
  return { backend, commit: () => void charge(backend, backends, weightOfBackend) };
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
