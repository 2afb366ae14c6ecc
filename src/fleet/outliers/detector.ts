import type { PassiveConfig } from '../../config/schema/health.js';
import { inRanges } from '../../wire/http/status.js';
import { formatDuration, type Clock } from '../../support/clock.js';
import type { TrackedRequest } from '../estimates/streams.js';
import { TUNING } from '../estimates/tuning.js';
import { ErrorRate } from './error-rate.js';
import { failureOf, isServed, neverReached, type Outcome } from './outcome.js';
import { PoisonRequests } from './poison-requests.js';
import { FailureStreak } from './streak.js';
import type { ResponseStats } from './throttle.js';

/** A backend is compared with this many peers at most, however large the fleet. */
const MAX_PEERS = 30;

interface BackendStats {
  readonly streak: FailureStreak;
  readonly rate: ErrorRate;
}

interface Attempt<Backend> extends TrackedRequest {
  readonly backend: Backend;
  readonly outcome: Outcome;
  readonly key?: string | undefined;
}

export type Decision<Backend> =
  | { readonly kind: 'eject'; readonly reason: string }
  /** Another backend has turned out not to be at fault. */
  | { readonly kind: 'restore'; readonly backend: Backend }
  /** Deadlines are missed because the fleet is overloaded, and ejection would make that worse. */
  | { readonly kind: 'overload' };

/** Decides from the outcomes of requests whether a backend fails what its peers serve. */
export class OutlierDetector<Backend extends { readonly responses: ResponseStats }> {
  readonly #stats = new Map<Backend, BackendStats>();
  readonly #poison: PoisonRequests<Backend>;
  #servedAtMs = -Infinity;

  constructor(
    private readonly config: PassiveConfig,
    private readonly clock: Pick<Clock, 'now'>,
  ) {
    this.#poison = new PoisonRequests(config.maxBackOff);
  }

  /**
   * Why the attempt counts against its backend: `false` for a success, and `undefined` if it is
   * inconclusive.
   */
  faultOf({ outcome, latencyMs = 0, backend }: Attempt<Backend>): string | false | undefined {
    if (outcome.kind === 'abandoned') return undefined;
    if (outcome.kind !== 'expired') return failureOf(outcome, this.#fails) ?? false;
    const usualMs = backend.responses.peers.latencyMs;
    const waitedLongEnough = usualMs > 0 && latencyMs > usualMs + TUNING.resolutionMs;
    return waitedLongEnough ? `its caller gave up after ${formatDuration(latencyMs)}` : undefined;
  }

  readonly #fails = (status: number): boolean => inRanges(status, this.config.statuses);

  /** Call this for each request that has ended on a backend that is not ejected. */
  record(attempt: Attempt<Backend>): Decision<Backend> | undefined {
    const fault = this.faultOf(attempt);
    if (fault === undefined) return undefined;
    const { backend, outcome } = attempt;
    const now = this.clock.now();
    const isUnreached = neverReached(outcome);
    const expired = outcome.kind === 'expired';
    const isOverload = expired && !backend.responses.peers.hasRoom;
    if (fault && !isUnreached && !isOverload && this.#poison.has(attempt, now)) return undefined;

    const { streak, rate } = this.#statsOf(backend);
    rate.add(fault !== false, now);
    if (fault === false) {
      if (isServed(outcome)) this.#servedAtMs = now;
      streak.succeeded(attempt.sentAtMs, now);
      this.#poison.served(attempt, now);
      return undefined;
    }

    // An expired request that was overtaken joins no streak: the backend has served another since.
    const inStreak = !(expired && attempt.overtaken);
    if (inStreak) streak.failed(attempt.sentAtMs, now);
    if (isOverload) return { kind: 'overload' };
    if (isUnreached) this.#poison.forget(backend);
    const blamed =
      inStreak && !isUnreached && this.#poison.failed(attempt, streak.length === 1, now);
    if (blamed) return { kind: 'restore', backend: blamed };

    // A missed deadline proves nothing unless some backend has served a request meanwhile.
    if (expired && this.#servedAtMs < (inStreak ? streak.sinceMs : attempt.sentAtMs))
      return undefined;
    const peers = this.#peersOf(backend, now);
    if (streak.isFull && (isUnreached || streak.standsOut(peers))) {
      const reason =
        streak.length === 1 ? fault : `${streak.length} failures in a row; the last: ${fault}`;
      return { kind: 'eject', reason };
    }
    // The error rate alone is not enough: a burst of bad requests raises it most on whichever
    // backend had the traffic just then.
    const reason =
      this.config.outliers &&
      streak.isWorseThan(peers) &&
      rate.outlierAmong(peers.map((peer) => peer.rate));
    return reason ? { kind: 'eject', reason } : undefined;
  }

  /** Whether a request that has failed would most likely have failed on any other backend too. */
  failsEverywhere(attempt: Attempt<Backend>): boolean {
    const peers = this.#peersOf(attempt.backend, this.clock.now());
    return (
      !neverReached(attempt.outcome) &&
      peers.length > 0 &&
      peers.every(({ streak }) => streak.isMostlyFailing)
    );
  }

  /** Drops the backend's history: it starts afresh when it returns, and is no peer until then. */
  ejected(backend: Backend): void {
    this.#stats.delete(backend);
  }

  forget(backend: Backend): void {
    this.#stats.delete(backend);
    this.#poison.forget(backend);
  }

  #statsOf(backend: Backend): BackendStats {
    let stats = this.#stats.get(backend);
    if (!stats) {
      stats = {
        streak: new FailureStreak(this.config),
        rate: new ErrorRate(this.config.failTimeout),
      };
      this.#stats.set(backend, stats);
    }
    return stats;
  }

  /** The other backends that have had a request within `failTimeout`. */
  #peersOf(own: Backend, now: number): BackendStats[] {
    const peers: BackendStats[] = [];
    for (const [backend, stats] of this.#stats) {
      if (backend === own || now - stats.streak.atMs > this.config.failTimeout) continue;
      if (peers.push(stats) === MAX_PEERS) break;
    }
    return peers;
  }
}
