import { currentLoad, trustIn } from '../load/report.js';
import type { Random } from '../support/clock.js';
import type { Backend } from '../upstream/backend.js';
import { drawByWeight, sample, type Moment, type Policy } from './policy.js';

const CHALLENGERS = 4;
/** A challenger must be this much cheaper, so that near ties spread by weight. */
const MARGIN = 0.9;
/** Latency counts only beyond this multiple of the fastest candidate's; below it, it is noise. */
const LATENCY_SLACK = 2;
/** What scheduling alone can add to a latency. */
const NOISE_MS = 5;
/** Latency and failures are forgotten after this many picks a backend, so that it is tried again. */
const MEMORY_PICKS = 20;

/**
 * Draws a backend by weight, and lets a few others challenge it on cost: own requests in flight,
 * times reported load, slowness and recent failures, each relative to the other candidates.
 */
export function leastLoad(random: Random): Policy {
  return {
    pick(pool, moment) {
      const drawn = drawByWeight(pool, random);
      const candidates = [drawn, ...sample(pool, CHALLENGERS, random).filter((b) => b !== drawn)];
      // One that reports nothing cannot lose on reports, and so keeps its share.
      const reports = currentLoad(drawn.report, moment.nowMs) !== undefined;
      const reported = reports ? reportedLoad(candidates, moment) : () => 1;
      const observed = observedCost(candidates, moment, MEMORY_PICKS * pool.backends.length);

      let best = drawn;
      let lowest = Infinity;
      for (const backend of candidates) {
        const queue = 1 + backend.inFlight / backend.endpoint.weight;
        const load = reported(backend);
        // A report that is clearly low outweighs the latency of a backend that we are not using.
        const cost = queue * load * observed(backend, load < MARGIN && backend.inFlight === 0);
        if (cost >= lowest) continue;
        best = backend;
        lowest = backend === drawn ? cost * MARGIN : cost;
      }
      return best;
    },
  };
}

/** 1 for an average or unknown load, whatever unit the reports are in. */
function reportedLoad(candidates: Backend[], { nowMs }: Moment): (backend: Backend) => number {
  const loads = candidates.flatMap(({ report }) => currentLoad(report, nowMs) ?? []);
  const mean = loads.reduce((sum, load) => sum + load, 0) / loads.length;
  return ({ report }) => {
    if (!report || mean === 0) return 1;
    // Never down to zero: requests in flight must still count against a backend that reported 0.
    return 1 + 0.8 * trustIn(report, nowMs) * (report.value / mean - 1);
  };
}

function observedCost(
  candidates: Backend[],
  { pick }: Moment,
  memory: number,
): (backend: Backend, excused: boolean) => number {
  const remembered = ({ observed }: Backend): boolean => pick - observed.atPick <= memory;
  const fastestMs = Math.min(
    ...candidates.filter(remembered).map(({ observed }) => observed.steadyLatencyMs ?? Infinity),
  );
  return (backend, excused) => {
    if (!remembered(backend)) return 1;
    const { steadyLatencyMs = 0, failuresInARow } = backend.observed;
    const slowness = steadyLatencyMs / (LATENCY_SLACK * fastestMs + NOISE_MS);
    return (slowness > 1 && !excused ? slowness : 1) * 4 ** Math.min(failuresInARow, 10);
  };
}
