import { createPolicy, type PolicyName } from '../../src/fleet/balance/index.js';
import { parseConfig } from '../../src/config/load.js';
import { Ejector } from '../../src/fleet/health/ejector.js';
import type { PollResult } from '../../src/fleet/load/answer.js';
import { LoadPoller } from '../../src/fleet/load/poller.js';
import { ReportReader } from '../../src/fleet/load/reader.js';
import type { LoadSource } from '../../src/fleet/load/source.js';
import { tcpAddress } from '../../src/wire/net/address.js';
import type { Random } from '../../src/support/clock.js';
import { at } from '../../src/support/lookup.js';
import { Memory } from '../../src/support/memory.js';
import { QUIET_RUNTIME, type Log } from '../../src/support/runtime.js';
import type { Backend } from '../../src/fleet/table/backend.js';
import { Upstream } from '../../src/fleet/table/upstream.js';
import { Context } from '../../src/traffic/exchange/context.js';
import { acceptWaitLayer } from '../../src/traffic/exchange/decline.js';
import { forwardTo } from '../../src/traffic/exchange/exchange.js';
import { newPseudonym } from '../../src/traffic/exchange/forwarded.js';
import { createHedging } from '../../src/traffic/exchange/destination.js';
import { loadReportLayer } from '../../src/traffic/exchange/load-reports.js';
import { ConnectionPool } from '../../src/traffic/exchange/pool.js';
import { RetryBudget } from '../../src/traffic/exchange/retry.js';
import { Dialer } from '../../src/wire/net/dialer.js';
import { shuffled } from '../support/random.js';
import type { EventClock } from './event-clock.js';
import type { Pod } from './pod.js';
import type { Fate, Request } from './request.js';
import { Client, wireTo } from './wire.js';

export interface World {
  readonly pods: readonly Pod[];
  readonly clock: EventClock;
  readonly random: Random;
  /** Where this balancer's polls come from. */
  readonly address: string;
}

export interface Balancer {
  /** The set is now the first so many pods. */
  follow(count: number): void;
  /** Gives the function by which its client leaves. `onOver` is called once, also after that. */
  send(request: Request, onOver: (fate: Fate) => void): () => void;
}

/** The request path fails a request that throws, and goes on. Here that would pass for a result. */
const STRICT_LOG: Log = {
  ...QUIET_RUNTIME.log,
  error(details: unknown) {
    throw (details as { err: unknown }).err;
  },
};

interface Setup {
  readonly policy?: PolicyName;
  /** With none, nothing is polled. */
  readonly poll?: (pod: Pod, world: World) => PollResult;
  readonly onResponses?: true;
  readonly declines?: true;
  readonly hedges?: true;
}

/** But for the time-out, since each scenario's clients have a deadline of their own. */
const DEFAULTS = parseConfig({
  upstreams: { a: { service: 'a', hedge: true, timeouts: { headers: '500h' } } },
}).upstreams.get('a');

/** The real request path, table, policy, poller and ejection. Only the network is missing. */
function plimsoll({ policy = 'least-load', poll, onResponses, declines, hedges }: Setup) {
  return (world: World): Balancer => {
    const { pods, clock, random } = world;
    if (!DEFAULTS?.load || !DEFAULTS.passive)
      throw new Error('polls and ejection are on by default');
    const { timeout } = DEFAULTS.load;
    const podOf = ({ address }: Backend): Pod => at(pods, address.port);
    const rules = { policy: createPolicy({ policy, slowStart: 0 }, random) };
    const upstream = new Upstream('a', rules, clock);
    const sourceOf =
      (answer: (pod: Pod) => PollResult) =>
      (backend: Backend): LoadSource => ({
        poll: () =>
          podOf(backend).isMute(onResponses ?? false)
            ? clock.promise(timeout, () => ({ kind: 'unanswered', reason: 'no answer' }))
            : clock.promise(0.2, () => answer(podOf(backend))),
        close: () => undefined,
      });
    const runtime = { log: STRICT_LOG, clock, random };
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

    const resources = { ...runtime, memory: new Memory(clock), clientIdleMs: Infinity };
    const pseudonym = newPseudonym();
    const reports = loadReportLayer(new ReportReader(DEFAULTS.load.metric), (backend, reading) =>
      poller?.hear(backend, reading),
    );
    const handle = forwardTo({
      upstream,
      config: DEFAULTS,
      budget: new RetryBudget(DEFAULTS.retry, clock),
      declining: declines ? { upstream, most: DEFAULTS.declines } : undefined,
      hedging:
        hedges && DEFAULTS.hedge ? createHedging(upstream, DEFAULTS.hedge, clock) : undefined,
      send: acceptWaitLayer(pseudonym)(reports(wireTo(podOf, onResponses ?? false, clock))),
      // It stays empty, since `send` does not lead to it.
      connections: new ConnectionPool(
        () => 'http1',
        new Dialer({ timeoutMs: 0 }, runtime),
        0,
        resources.memory,
      ),
      pseudonym,
    });

    return {
      follow: (count) =>
        upstream.reconcile(endpoints.filter(({ address }) => address.port < count)),
      send(request, onOver) {
        const client = new Client(request);
        new Context(client, resources).start(handle, upstream.name, (result) =>
          onOver({
            isSound: client.isSound,
            declines: result.declines ?? 0,
            copies: result.hedge ? 1 : 0,
          }),
        );
        return () => client.watcher?.onLeave();
      },
    };
  };
}

/** For a balancer that sends each request once, and only counts its end. */
function sendTo(pod: Pod, { visit }: Request, onOver: (fate: Fate) => void): () => void {
  let isOver = false;
  const end = (isSound: boolean): void => {
    if (isOver) return;
    isOver = true;
    hangUp();
    onOver({ isSound, declines: 0, copies: 0 });
  };
  const hangUp = visit(pod, ({ isSound, begins }) => begins ?? end(isSound));
  return () => end(false);
}

/** As nginx and HAProxy: the fewest of its own requests, and ties in turn. */
function leastConnections({ pods, random }: World): Balancer {
  const all = pods.map((pod) => ({ pod, inFlight: 0, lastPick: -random() }));
  let entries = all;
  let picks = 0;
  return {
    follow: (count) => (entries = all.slice(0, count)),
    send(request, onOver) {
      const entry = entries.reduce((a, b) =>
        (a.inFlight - b.inFlight || a.lastPick - b.lastPick) < 0 ? a : b,
      );
      entry.inFlight++;
      entry.lastPick = ++picks;
      return sendTo(entry.pod, request, (fate) => {
        entry.inFlight--;
        onOver(fate);
      });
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
    send: (request, onOver) =>
      sendTo(
        set.reduce((a, b) => (waitOf(a) < waitOf(b) ? a : b)),
        request,
        onOver,
      ),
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
