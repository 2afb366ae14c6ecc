import { POLICIES } from '../../src/balance/index.js';
import { parseConfig } from '../../src/config/load.js';
import { Ejector } from '../../src/health/ejector.js';
import type { PollResult } from '../../src/load/answer.js';
import { LoadPoller } from '../../src/load/poller.js';
import type { LoadSource } from '../../src/load/source.js';
import { tcpAddress } from '../../src/net/address.js';
import type { Random } from '../../src/support/clock.js';
import { at } from '../../src/support/known.js';
import { QUIET_RUNTIME } from '../../src/support/runtime.js';
import type { Backend } from '../../src/upstream/backend.js';
import { FULL } from '../../src/upstream/choice.js';
import { Upstream } from '../../src/upstream/upstream.js';
import type { EventClock } from './event-clock.js';
import type { Pod } from './pod.js';

export interface World {
  readonly pods: readonly Pod[];
  readonly clock: EventClock;
  readonly random: Random;
  /** Where this balancer's polls come from. */
  readonly address: string;
}

/** Chooses a pod. `end` gets the status, or nothing if the client gave up. */
export type Balancer = () => { readonly pod: Pod; end(status?: number): void };

const DEFAULTS = parseConfig({ upstreams: { a: { service: 'a' } } }).upstreams.get('a');

/** The real table, policy, poller and ejection, at their defaults. Only the network is missing. */
function plimsoll(poll: (pod: Pod, world: World) => PollResult, onResponses = false) {
  return (world: World): Balancer => {
    const { pods, clock, random } = world;
    if (!DEFAULTS?.load || !DEFAULTS.passive)
      throw new Error('polls and ejection are on by default');
    const { timeout } = DEFAULTS.load;
    const podOf = ({ address }: Backend): Pod => at(pods, address.port);
    const upstream = new Upstream('a', { policy: POLICIES[DEFAULTS.policy](random) }, clock);
    const sourceOf = (backend: Backend): LoadSource => ({
      poll: () =>
        podOf(backend).condition.frozen
          ? clock.promise(timeout, () => ({ kind: 'unanswered', reason: 'no answer' }))
          : clock.promise(0.2, () => poll(podOf(backend), world)),
      close: () => undefined,
    });
    const poller = new LoadPoller(upstream, DEFAULTS.load, sourceOf, {
      ...QUIET_RUNTIME,
      clock,
      random,
    });
    new Ejector(upstream, DEFAULTS.passive, clock);
    upstream.reconcile(pods.map((_, index) => ({ address: tcpAddress('pod', index), weight: 1 })));

    return () => {
      const lease = upstream.lease();
      if (!lease || lease === FULL) throw new Error('with the defaults there is always a backend');
      const pod = podOf(lease.backend);
      lease.sent();
      return {
        pod,
        end(status) {
          if (status) lease.answered(status);
          if (status && onResponses) poller.hear(lease.backend, pod.reading());
          lease.release();
        },
      };
    };
  };
}

/** As nginx and HAProxy: the fewest of its own requests, and ties in turn. */
function leastConnections({ pods, random }: World): Balancer {
  const entries = pods.map((pod) => ({ pod, inFlight: 0, lastPick: -random() }));
  let picks = 0;
  return () => {
    const entry = entries.reduce((a, b) =>
      (a.inFlight - b.inFlight || a.lastPick - b.lastPick) < 0 ? a : b,
    );
    entry.inFlight++;
    entry.lastPick = ++picks;
    return { pod: entry.pod, end: () => entry.inFlight-- };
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
  return () => ({
    pod: pods.reduce((a, b) => (waitOf(a) < waitOf(b) ? a : b)),
    end: () => undefined,
  });
}

export const CONTENDERS = {
  'least-conn': leastConnections,
  silent: plimsoll(() => ({ kind: 'unknown', reason: 'it returned 404' })),
  number: plimsoll(({ average }) => ({
    kind: 'number',
    reading: { value: average },
    freshForMs: 2000,
  })),
  paired: plimsoll(
    (pod, { address }) =>
      pod.rateLimit.allows(address)
        ? { kind: 'number', reading: pod.reading(), freshForMs: 0 }
        : { kind: 'throttled', reading: pod.reading(), retryAfterMs: 0 },
    true,
  ),
  oracle,
} satisfies Record<string, (world: World) => Balancer>;

export type Contender = keyof typeof CONTENDERS;
