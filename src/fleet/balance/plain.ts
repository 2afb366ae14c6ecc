// The policies that follow one plain rule.
import type { Random } from '../../support/clock.js';
import { currentLoad } from '../estimates/queue.js';
import type { Backend } from '../table/backend.js';
import { drawByWeight, type Policy } from '../table/policy.js';
import { cheapest, inTurn } from './rotation.js';

const ignoresLoad = (): boolean => true;

export function roundRobin(): Policy {
  return { pick: ({ backends }) => inTurn(backends), ignoresLoad };
}

/** This sidecar's requests in flight, over the backend's weight. */
export function inFlightPerWeight({ inFlight, endpoint }: Backend): number {
  return inFlight / endpoint.weight;
}

export function leastRequests(): Policy {
  return { pick: ({ backends }) => cheapest(backends, inFlightPerWeight), ignoresLoad };
}

export function atRandom(random: Random): Policy {
  return { pick: (pool) => ({ backend: drawByWeight(pool, random) }), ignoresLoad };
}

/** The lowest valid number wins. Ties, and a fleet with no number, go by weight. */
export function lowestReport(random: Random): Policy {
  const start = random();
  return {
    pick: ({ backends }, { nowMs }) =>
      cheapest(backends, ({ report }) => currentLoad(report, nowMs) ?? Infinity, start),
    canRank: ({ backends }, { nowMs }) =>
      backends.some(({ report }) => currentLoad(report, nowMs) !== undefined),
  };
}
