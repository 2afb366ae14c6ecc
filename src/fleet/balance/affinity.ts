// `affinity`: every caller ranks the backends alike for a key, and takes the first that is not too far behind.
import type { Random } from '../../support/clock.js';
import { hashOf } from '../../support/hash.js';
import { at } from '../../support/lookup.js';
import { cacheValueMs } from '../estimates/cache.js';
import { currentLoad, type QueueReading } from '../estimates/queue.js';
import { crowding } from '../estimates/streams.js';
import { TUNING } from '../estimates/tuning.js';
import type { Backend } from '../table/backend.js';
import { sample, type PickContext, type Policy, type Preference } from '../table/policy.js';
import { byRendezvous } from './hash.js';
import { slownessOf } from './least-load.js';

/** Where no pod measures it, a cold cache is taken to cost this many service times. */
const COLD_SERVICES = 2;
/**
 * A key's second and later choices are less likely to be warm, so they are worth only this share of
 * the wait that its first choice is.
 */
const NEXT_SHARE = 0.1;
/** A wait that is longer by this share of a service time is not worth a decline. */
const SLACK = 0.25;
/**
 * Reports are stale, so a declined request is expected to wait this quantile of the reported waits
 * elsewhere, not the shortest.
 */
const ELSEWHERE_QUANTILE = 0.25;

/** Places the requests that have a preference, and leaves the others to `keyless`. */
export function withAffinity(keyless: Policy, random: Random): Policy {
  return {
    pick(pool, context) {
      const { preference, baseline } = context;
      if (!preference) return keyless.pick(pool, context);
      const hash = hashOf(preference.key);
      const waitOf = (backend: Backend): number => waitMsAt(backend, preference, context);
      const isSmall = pool.backends.length <= TUNING.candidates;
      const waits = (isSmall ? pool.backends : sample(pool, TUNING.candidates, random))
        .map(waitOf)
        .sort((a, b) => a - b);

      const first = byRendezvous(hash, pool, () => true) ?? pool.longestAvailable;
      const own = preference.own ?? first;
      const slackMs = TUNING.resolutionMs + SLACK * baseline.reportedMs;
      const marginOf = (backend: Backend): number =>
        slackMs + coldMsAt(backend, preference, context) * (backend === own ? 1 : NEXT_SHARE);
      const isNear = (backend: Backend): boolean =>
        waitOf(backend) <= at(waits, 0) + marginOf(backend);
      const backend = isNear(first) ? first : (byRendezvous(hash, pool, isNear) ?? first);

      // A pod that keeps a backlog knows what its cache is worth to this request, and adds that itself.
      const keepsBacklog = backend.report?.queue?.backlogMs !== undefined;
      const acceptedMs =
        at(waits, Math.floor(ELSEWHERE_QUANTILE * (waits.length - 1))) +
        (keepsBacklog ? slackMs : serviceMsOf(context) + marginOf(backend));
      return { backend, commit: () => Object.assign(preference, { own, acceptedMs }) };
    },
  };
}

/** What a request would wait there, beyond the time that it takes on an idle backend. */
function waitMsAt(backend: Backend, { size }: Preference, context: PickContext): number {
  const { reported, report, inFlight, pendingPrompts } = backend;
  const queue = queueOf(backend, context);
  if (queue?.backlogMs !== undefined) {
    const sentSince = Math.max(0, inFlight + reported.others - queue.inFlight);
    return queue.backlogMs + sentSince * queue.serviceMs;
  }
  const isPrompt = size !== undefined;
  const working = backend.ahead(context);
  // A bare number is taken for a server's own count of the requests that wait.
  const waiting = queue ? 0 : (currentLoad(report, context.nowMs) ?? 0);
  const others = queue ? reported.others + (isPrompt ? reported.otherStreams : 0) : 0;
  // A prompt's latency says more about the prompt than about the backend.
  const slowness = isPrompt ? 0 : Math.max(0, slownessOf(backend, context, true));
  const stretch = isPrompt
    ? crowding((inFlight + others) / 2) + pendingPrompts
    : crowding(working + others) * Math.exp(slowness);
  return serviceMsOf(context) * (stretch + waiting - 1);
}

/** What a cache miss would cost, and so what this backend saves if its cache is warm. */
function coldMsAt(backend: Backend, preference: Preference, context: PickContext): number {
  const { bytes, size, openWithKey } = preference;
  const msPerKib = size === undefined ? undefined : queueOf(backend, context)?.msPerKib;
  if (msPerKib === undefined) return COLD_SERVICES * serviceMsOf(context) * (1 + (size ?? 0));
  return cacheValueMs((msPerKib * bytes) / 1024, openWithKey, context.inFlight);
}

function queueOf({ report }: Backend, { nowMs }: PickContext): QueueReading | undefined {
  return currentLoad(report, nowMs) === undefined ? undefined : report?.queue;
}

function serviceMsOf({ baseline }: PickContext): number {
  return (baseline.reportedMs || baseline.serviceMs) + TUNING.resolutionMs;
}
