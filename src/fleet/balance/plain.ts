// The policies that go by no report.
import type { Random } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import { drawByWeight, type Policy } from '../table/policy.js';
import { Rotation } from './rotation.js';

const ignoresLoad = (): boolean => true;

export function roundRobin(): Policy {
  const rotation = new Rotation();
  return { pick: (pool) => rotation.next(pool), ignoresLoad };
}

/** The fewest of our own requests for its weight. Ties take turns. */
export function leastRequests(): Policy {
  const rotation = new Rotation();
  const burdenOf = ({ inFlight, endpoint }: Backend): number => inFlight / endpoint.weight;
  return {
    pick(pool) {
      const least = pool.backends.reduce((min, each) => Math.min(min, burdenOf(each)), Infinity);
      return rotation.next(pool, (backend) => burdenOf(backend) === least);
    },
    ignoresLoad,
  };
}

export function atRandom(random: Random): Policy {
  return { pick: (pool) => drawByWeight(pool, random), ignoresLoad };
}
