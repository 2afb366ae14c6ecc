import { POLICIES, type PolicyName } from '../../src/fleet/balance/index.js';
import { parseConfig } from '../../src/config/load.js';
import { Ejector } from '../../src/fleet/health/ejector.js';
import type { PollResult } from '../../src/fleet/load/answer.js';
import { LoadPoller } from '../../src/fleet/load/poller.js';
import type { LoadSource } from '../../src/fleet/load/source.js';
import { tcpAddress } from '../../src/wire/net/address.js';
import type { Random } from '../../src/support/clock.js';
import { at } from '../../src/support/lookup.js';
import { QUIET_RUNTIME } from '../../src/support/runtime.js';
import type { Backend } from '../../src/fleet/table/backend.js';
import { FULL } from '../../src/fleet/table/choice.js';
import { isFault } from '../../src/fleet/table/lease.js';
import { Upstream } from '../../src/fleet/table/upstream.js';
import type { Reading } from '../../src/fleet/estimates/report.js';
import { createHedging } from '../../src/traffic/exchange/hedge.js';
import { RetryBudget } from '../../src/traffic/exchange/retry-budget.js';
import { Tries, type Next } from '../../src/traffic/exchange/tries.js';
import { shuffled } from '../support/random.js';
import type { EventClock } from './event-clock.js';
import type { Pod } from './pod.js';

export interface World {
  readonly pods: readonly Pod[];
  readonly clock: EventClock;
  readonly random: Random;
  /** Where this balancer's polls come from. */
  readonly address: string;
}

export interface Offer {
  readonly acceptedMs: number;
  /** The pod's decline has come, with this report. */
  declined(reading: Reading): Choice;
}

export interface Choice {
  readonly pod: Pod;
  /** Set if the pod may hand the request back. */
  readonly offer?: Offer | undefined;
  /** Starts to watch for the pod being stuck. */
  watch?(onCopy: (copy: Choice) => void): void;
  /** It is given up for another try of the same request. */
  cancel?(): void;
  /** The head of an event stream has come. */
  open(): void;
  /** With the status, or nothing if the client closed it. */
  end(status?: number): void;
}

export interface Balancer {
  /** The set is now the first so many pods. */
  follow(count: number): void;
  pick(path: string): Choice;
}

interface Setup {
  readonly policy?: PolicyName;
  /** With none, nothing is polled. */
  readonly poll?: (pod: Pod, world: World) => PollResult;
  readonly onResponses?: true;
  readonly declines?: true;
  readonly hedges?: true;
}

const DEFAULTS = parseConfig({ upstreams: { a: { service: 'a', hedge: true } } }).upstreams.get(
  'a',
);

/** The real table, policy, poller and ejection, at their defaults. Only the network is missing. */
function plimsoll({ policy = 'least-load', poll, onResponses, declines, hedges }: Setup) {
  return (world: World): Balancer => {
    const { pods, clock, random } = world;
    if (!DEFAULTS?.load || !DEFAULTS.passive)
      throw new Error('polls and ejection are on by default');
    const { timeout } = DEFAULTS.load;
    const podOf = ({ address }: Backend): Pod => at(pods, address.port);
    const upstream = new Upstream('a', { policy: POLICIES[policy](random) }, clock);
    const sourceOf =
      (answer: (pod: Pod) => PollResult) =>
      (backend: Backend): LoadSource => ({
        poll: () =>
          podOf(backend).isMute(onResponses ?? false)
            ? clock.promise(timeout, () => ({ kind: 'unanswered', reason: 'no answer' }))
            : clock.promise(0.2, () => answer(podOf(backend))),
        close: () => undefined,
      });
    const runtime = { ...QUIET_RUNTIME, clock, random };
    const poller =
      poll &&
      new LoadPoller(
        upstream,
        DEFAULTS.load,
        sourceOf((pod) => poll(pod, world)),
        runtime,
      );
    new Ejector(upstream, DEFAULTS.passive, clock);
    // Each in an order of its own, so that balancers do not take their turns in step.
    const endpoints = shuffled(
      pods.map((_, index) => ({ address: tcpAddress('pod', index), weight: 1 })),
      random,
    );

    const destination = {
      upstream,
      config: DEFAULTS,
      budget: new RetryBudget(DEFAULTS.retry, clock),
      declining: declines ? { upstream, most: DEFAULTS.declines } : undefined,
      hedging:
        hedges && DEFAULTS.hedge ? createHedging(upstream, DEFAULTS.hedge, clock) : undefined,
    };

    const choiceOf = (lease: Next, tries: Tries, isCopy = false): Choice => {
      if (!lease || lease === FULL) throw new Error('with the defaults there is always a backend');
      const pod = podOf(lease.backend);
      const { hedge } = tries;
      const acceptedMs = isCopy ? undefined : tries.acceptedMsAt(lease);
      const declined = (reading: Reading): Choice => {
        hedge?.stop();
        poller?.hear(lease.backend, reading);
        return choiceOf(tries.afterDecline(lease), tries);
      };
      lease.sent();
      return {
        pod,
        offer: acceptedMs === undefined ? undefined : { acceptedMs, declined },
        watch: (onCopy) =>
          hedge?.watch(lease, {
            canCopy: true,
            sendCopy: (copy) => onCopy(choiceOf(copy, tries, true)),
          }),
        cancel() {
          if (!isCopy) lease.lose();
          lease.cancel();
        },
        open() {
          lease.answered(200);
          lease.streams();
        },
        end(status) {
          if (status && !isFault(status)) hedge?.answered(lease);
          else if (!isCopy) hedge?.stop();
          if (status) lease.answered(status);
          if (status && onResponses) poller?.hear(lease.backend, pod.reading());
          if (status || lease.served) lease.release();
          else lease.expire();
        },
      };
    };

    return {
      follow: (count) =>
        upstream.reconcile(endpoints.filter(({ address }) => address.port < count)),
      pick(target) {
        const tries = new Tries(destination, { method: 'GET', target, upgrade: undefined });
        return choiceOf(tries.first(), tries);
      },
    };
  };
}

/** As nginx and HAProxy: the fewest of its own requests, and ties in turn. */
function leastConnections({ pods, random }: World): Balancer {
  const all = pods.map((pod) => ({ pod, inFlight: 0, lastPick: -random() }));
  let entries = all;
  let picks = 0;
  return {
    follow: (count) => (entries = all.slice(0, count)),
    pick() {
      const entry = entries.reduce((a, b) =>
        (a.inFlight - b.inFlight || a.lastPick - b.lastPick) < 0 ? a : b,
      );
      entry.inFlight++;
      entry.lastPick = ++picks;
      return { pod: entry.pod, open: () => undefined, end: () => entry.inFlight-- };
    },
  };
}

/** Sees every queue and every fault as it is now. */
function oracle({ pods, random }: World): Balancer {
  const waitOf = ({ condition, inFlight, workers }: Pod): number =>
    (condition.frozen ?? condition.errors)
      ? Infinity
      : (condition.slowdown ?? 1) *
        Math.max(1, (inFlight + 1) / workers) *
        (1 + 0.01 * (inFlight + random()));
  let set = pods;
  return {
    follow: (count) => (set = pods.slice(0, count)),
    pick: () => ({
      pod: set.reduce((a, b) => (waitOf(a) < waitOf(b) ? a : b)),
      open: () => undefined,
      end: () => undefined,
    }),
  };
}

const SILENT: Setup = { poll: () => ({ kind: 'unknown', reason: 'it returned 404' }) };

const PAIRED: Setup = {
  poll: (pod, { address }) =>
    pod.rateLimit.allows(address)
      ? { kind: 'number', reading: pod.reading(), freshForMs: 0 }
      : { kind: 'throttled', reading: pod.reading(), retryAfterMs: 0 },
  onResponses: true,
};

export const CONTENDERS = {
  'least-conn': leastConnections,
  'least-requests': plimsoll({ policy: 'least-requests' }),
  silent: plimsoll(SILENT),
  number: plimsoll({
    poll: ({ average }) => ({ kind: 'number', reading: { value: average }, freshForMs: 2000 }),
  }),
  'paired, no declines': plimsoll(PAIRED),
  paired: plimsoll({ ...PAIRED, declines: true }),
  'paired, hedged': plimsoll({ ...PAIRED, declines: true, hedges: true }),
  'silent, hedged': plimsoll({ ...SILENT, hedges: true }),
  oracle,
} satisfies Record<string, (world: World) => Balancer>;

export type Contender = keyof typeof CONTENDERS;
