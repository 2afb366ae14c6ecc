import { currentLoad } from '../estimates/report.js';
import type { Random } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import { drawByWeight, type Policy } from '../table/policy.js';

/** The plain rule: the lowest valid number wins. Ties, and a fleet with no number, go by weight. */
export function lowestReport(random: Random): Policy {
  return {
    pick(pool, { nowMs }) {
      let best: Backend | undefined;
      let lowest = Infinity;
      let tiedWeight = 0;
      for (const backend of pool.backends) {
        const load = currentLoad(backend.report, nowMs);
        if (load === undefined || load > lowest) continue;
        const { weight } = backend.endpoint;
        tiedWeight = load < lowest ? weight : tiedWeight + weight;
        lowest = load;
        if (random() * tiedWeight < weight) best = backend;
      }
      return best ?? drawByWeight(pool, random);
    },
    canRank: ({ backends }, { nowMs }) =>
      backends.some(({ report }) => currentLoad(report, nowMs) !== undefined),
  };
}
