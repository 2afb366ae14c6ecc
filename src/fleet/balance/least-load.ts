// docs/least-load.md explains this policy.
import type { PickContext } from '../estimates/pick-context.js';
import { RESOLUTION_MS } from '../estimates/norm.js';
import { trustIn } from '../estimates/report.js';
import { crowding } from '../estimates/workload.js';
import type { Random } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import { Numbers } from './numbers.js';
import type { Policy } from '../table/policy.js';
import { Shortlist } from './shortlist.js';
import { OneAtATime } from './one-at-a-time.js';
import { Turns } from './turns.js';
import { Window } from './window.js';

/** The backends compared in one pick, however large the fleet. */
const CANDIDATES = 10;
/** For each request of ours, others who know what we know have probably sent one too. */
const OWN_WEIGHT = 2;
/** Beside a report, which shows some of those others, and which every caller is acting on too. */
const OWN_BESIDE_REPORT = 1.5;
const REPORTED_WEIGHT = 0.5;
/** What being one request behind its share takes off a backend's cost: enough to settle a tie. */
const TURN_DISCOUNT = 0.04;
/** A number that takes the cost below this is clearly low. */
const CLEARLY_LOW = 0.9;
/** A backend's own report can make it look at most this much better than we have found it. */
const MOST_FLATTERY = 1.6;

/** Sends each request to the candidate that is expected to answer soonest. */
export function leastLoad(random: Random): Policy {
  const turns = new Turns(random);
  const window = new Window(random);
  const oneAtATime = new OneAtATime();

  return {
    pick(pool, context) {
      const { backends, members, totalWeight } = pool;
      const candidates =
        backends.length <= CANDIDATES ? backends : window.sample(pool, CANDIDATES, context);
      const alone = oneAtATime.observe(
        context.inFlight - (context.forStream ? 0 : context.streams),
      );
      const numbers = new Numbers(candidates, context.nowMs, alone);
      turns.advance(pool);

      const shortlist = new Shortlist();
      for (const backend of candidates) {
        const { conduct, endpoint, report } = backend;
        const owed = turns.owed(backend);
        const load = numbers.factorOf(backend, owed > 0);
        const share = endpoint.weight / totalWeight;
        const excused = alone && load < CLEARLY_LOW && report !== undefined;
        const waitMs = expectedWaitMs(backend, share * backends.length, excused, context);
        const rest = conduct.restAt(context.round, share * members.length);
        const cost = waitMs * load * (1 - TURN_DISCOUNT * owed);
        shortlist.offer(backend, cost, excused && rest === 'too quick' ? undefined : rest);
      }
      const best = shortlist.best(context.nowMs) ?? pool.senior;
      turns.take(best);
      return best;
    },
  };
}

/** A service time, stretched by the requests ahead: as the backend reports them, else as we see them. */
function expectedWaitMs(
  backend: Backend,
  capacity: number,
  excused: boolean,
  context: PickContext,
): number {
  const { experience, report, queue } = backend;
  const own = backend.ahead(context);
  const slowness = experience.slowness(context, excused);
  const seenMs =
    (context.typicalMs + RESOLUTION_MS) *
    Math.exp(slowness) *
    crowding((OWN_WEIGHT * own) / capacity);

  const trust = report?.queue ? trustIn(report, context.nowMs) : 0;
  if (trust === 0) return seenMs;
  const serviceMs = queue.serviceMs(context);
  const others =
    queue.others(context.nowMs, serviceMs) + (context.forStream ? queue.otherStreams : 0);
  const ahead = OWN_BESIDE_REPORT * own + REPORTED_WEIGHT * others;
  const toldMs = serviceMs * crowding(ahead / capacity);
  // A report cannot know of a slow network, or that its own sidecar has stalled.
  return Math.max(trust * toldMs + (1 - trust) * seenMs, slowness > 0 ? seenMs / MOST_FLATTERY : 0);
}
