// docs/design/least-load.md explains this policy.
import type { Random } from '../../support/clock.js';
import { logRatio } from '../estimates/latency.js';
import { currentLoad } from '../estimates/queue.js';
import { crowding } from '../estimates/streams.js';
import { TUNING } from '../estimates/tuning.js';
import type { Backend } from '../table/backend.js';
import {
  missedTurns,
  sample,
  type PickContext,
  type Policy,
  type BackendPool,
} from '../table/policy.js';
import { factorsOf, SerialRun } from './numbers.js';
import { inFlightPerWeight } from './plain.js';
import { cheapest } from './rotation.js';

/** A sidecar draws from a window of a large fleet, so that it need not hold a connection to every backend. */
const WINDOW = { minWidth: 200, widthPerRequest: 8, stepMs: 50 };

/** Sends each request to the candidate that is expected to answer soonest. */
export function leastLoad(random: Random): Policy {
  // Each sidecar starts its window and its turns at a place of its own.
  const start = random();
  const run = new SerialRun();

  return {
    pick(pool, context) {
      const candidates = candidatesIn(pool, start, context, random);
      const isAlone = context.inFlight === (context.forStream ? 0 : context.streams);
      const costOf = costsOf(candidates, pool, context, isAlone && run.isLong);
      const { backend, commit } = cheapest(candidates, costOf, start);
      return {
        backend,
        commit() {
          commit?.();
          run.add(isAlone);
        },
      };
    },
  };
}

function candidatesIn(
  pool: BackendPool,
  start: number,
  context: PickContext,
  random: Random,
): readonly Backend[] {
  const size = pool.backends.length;
  if (size <= TUNING.candidates) return pool.backends;
  const width = Math.max(WINDOW.minWidth, WINDOW.widthPerRequest * context.inFlight);
  const first = Math.floor(start * size + context.nowMs / WINDOW.stepMs);
  return sample(pool, TUNING.candidates, random, first, Math.min(size, width));
}

function costsOf(
  candidates: readonly Backend[],
  pool: BackendPool,
  context: PickContext,
  isSerial: boolean,
): (backend: Backend) => number {
  const factors = factorsOf(candidates, context.nowMs, isSerial);
  const factorOf = (backend: Backend): number =>
    factors?.(backend, missedTurns(backend, pool, context) >= 1) ?? 1;
  const followsNumbers = isSerial && factors !== undefined;
  // Latency cannot tell a backend that is far quicker from one that gives empty answers.
  if (candidates.some(({ responses }) => responses.isTooQuick))
    return followsNumbers ? factorOf : inFlightPerWeight;

  const meanWeight = pool.totalWeight / pool.backends.length;
  return (backend) => {
    const factor = factorOf(backend);
    const isFollowed = followsNumbers && factor < 1 && backend.report !== undefined;
    const slowness = isFollowed ? 0 : slownessOf(backend, context, isSerial);
    return (
      factor * expectedWaitMs(backend, slowness, backend.endpoint.weight / meanWeight, context)
    );
  };
}

/**
 * How much slower than the fleet a backend is, as a log ratio: by its past responses or, if that is
 * more, by how long its oldest request has waited.
 */
export function slownessOf(
  { service, workload }: Backend,
  context: PickContext,
  isSerial: boolean,
): number {
  const { baseline, nowMs } = context;
  // Past speed is ignored for a stream, which stays open so long that an even spread matters more.
  // For a serial caller only a clear difference counts, or it would send everything to the
  // quickest.
  const remembered = context.forStream ? 0 : service.slowness(context, isSerial);
  const soFarMs = workload.minServiceMs(nowMs);
  if (soFarMs <= baseline.serviceMs || baseline.serviceMs === 0) return remembered;
  const lateness = logRatio(soFarMs / baseline.maxNoiseFactor, baseline.serviceMs);
  return lateness > 0 ? Math.max(remembered, lateness) : remembered;
}

/** A service time, stretched by the requests ahead: as the backend reports them, or else as we see them. */
function expectedWaitMs(
  backend: Backend,
  slowness: number,
  capacity: number,
  context: PickContext,
): number {
  const { reported, report } = backend;
  const { baseline, nowMs, forStream } = context;
  const own = TUNING.ownWeight * backend.ahead(context);
  const measuredMs = timeOf(baseline.serviceMs, slowness) * crowding(own / capacity);
  if (!report?.queue || currentLoad(report, nowMs) === undefined) return measuredMs;

  const others = TUNING.othersWeight * (reported.others + (forStream ? reported.otherStreams : 0));
  const serviceMs = timeOf(baseline.reportedMs, reported.slowness(context));
  const reportedMs = serviceMs * crowding((own + others) / capacity);
  // A report cannot know of a slow network, or that its own sidecar has stalled.
  return slowness > 0 ? Math.max(reportedMs, measuredMs) : reportedMs;
}

function timeOf(typicalMs: number, slowness: number): number {
  return (typicalMs + TUNING.resolutionMs) * Math.exp(slowness);
}
