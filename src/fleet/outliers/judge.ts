import type { PassiveConfig } from '../../config/schema/health.js';
import { inRanges } from '../../wire/http/status.js';
import { formatDuration, type Clock } from '../../support/clock.js';
import type { Ticket } from '../estimates/streams.js';
import { TUNING } from '../estimates/tuning.js';
import { ErrorRate } from './error-rate.js';
import { failureOf, isServed, wasUnseen, type Outcome } from './outcome.js';
import { PoisonRequests } from './poison-requests.js';
import { FailureStreak } from './streak.js';
import type { Responses } from './throttle.js';

/** The peers that a backend is compared with, however large the fleet. */
const PEERS = 30;

interface Tally {
  readonly streak: FailureStreak;
  readonly rate: ErrorRate;
}

interface Attempt<Backend> extends Ticket {
  readonly backend: Backend;
  readonly outcome: Outcome;
  readonly key?: string | undefined;
}

export type Ruling<Backend> =
  | { readonly kind: 'eject'; readonly reason: string }
  /** Another backend has turned out not to be at fault. */
  | { readonly kind: 'acquit'; readonly backend: Backend }
  /** Deadlines pass for want of room, and would pass more often with fewer backends. */
  | { readonly kind: 'overload' };

/** Decides from the outcomes of requests whether a backend fails what its peers serve. */
export class Judge<Backend extends { readonly responses: Responses }> {
  readonly #tallies = new Map<Backend, Tally>();
  readonly #poison: PoisonRequests<Backend>;
  #servedAtMs = -Infinity;

  constructor(
    private readonly config: PassiveConfig,
    private readonly clock: Pick<Clock, 'now'>,
  ) {
    this.#poison = new PoisonRequests(config.maxBackOff);
  }

  /** Why it counts against its backend; `false` for a success, and nothing if it shows neither. */
  faultOf({ outcome, latencyMs = 0, backend }: Attempt<Backend>): string | false | undefined {
    if (outcome.kind === 'abandoned') return undefined;
    if (outcome.kind !== 'expired') return failureOf(outcome, this.#fails) ?? false;
    const usualMs = backend.responses.peers.latencyMs;
    const wasPatient = usualMs > 0 && latencyMs > usualMs + TUNING.resolutionMs;
    return wasPatient ? `its caller gave up after ${formatDuration(latencyMs)}` : undefined;
  }

  readonly #fails = (status: number): boolean => inRanges(status, this.config.statuses);

  /** For each request that has ended on a backend in service. */
  hear(attempt: Attempt<Backend>): Ruling<Backend> | undefined {
    const fault = this.faultOf(attempt);
    if (fault === undefined) return undefined;
    const { backend, outcome } = attempt;
    const now = this.clock.now();
    const isOwn = wasUnseen(outcome);
    const expired = outcome.kind === 'expired';
    const isOverload = expired && !backend.responses.peers.hasRoom;
    if (fault && !isOwn && !isOverload && this.#poison.has(attempt, now)) return undefined;

    const { streak, rate } = this.#tallyOf(backend);
    rate.add(fault !== false, now);
    if (fault === false) {
      if (isServed(outcome)) this.#servedAtMs = now;
      streak.succeeded(attempt.sentAtMs, now);
      this.#poison.served(attempt, now);
      return undefined;
    }

    // One that was overtaken is in no streak, since the backend has served another meanwhile.
    const inStreak = !(expired && attempt.overtaken);
    if (inStreak) streak.failed(attempt.sentAtMs, now);
    if (isOverload) return { kind: 'overload' };
    if (isOwn) this.#poison.forget(backend);
    const blamed = inStreak && !isOwn && this.#poison.failed(attempt, streak.length === 1, now);
    if (blamed) return { kind: 'acquit', backend: blamed };

    // A caller's impatience proves nothing unless a peer has satisfied one meanwhile.
    if (expired && this.#servedAtMs < (inStreak ? streak.sinceMs : attempt.sentAtMs))
      return undefined;
    const peers = this.#peersOf(backend, now);
    if (streak.isFull && (isOwn || streak.standsOut(peers))) {
      const reason =
        streak.length === 1 ? fault : `${streak.length} failures in a row; the last: ${fault}`;
      return { kind: 'eject', reason };
    }
    // A spell of bad requests raises most the rate of whichever backend had the traffic just then.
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
      !wasUnseen(attempt.outcome) &&
      peers.length > 0 &&
      peers.every(({ streak }) => streak.isMostlyFailing)
    );
  }

  /** It starts afresh when it returns, and is nobody's peer until then. */
  ejected(backend: Backend): void {
    this.#tallies.delete(backend);
  }

  forget(backend: Backend): void {
    this.#tallies.delete(backend);
    this.#poison.forget(backend);
  }

  #tallyOf(backend: Backend): Tally {
    let tally = this.#tallies.get(backend);
    if (!tally) {
      tally = {
        streak: new FailureStreak(this.config),
        rate: new ErrorRate(this.config.failTimeout),
      };
      this.#tallies.set(backend, tally);
    }
    return tally;
  }

  /** Those that have had a request lately. */
  #peersOf(own: Backend, now: number): Tally[] {
    const peers: Tally[] = [];
    for (const [backend, tally] of this.#tallies) {
      if (backend === own || now - tally.streak.atMs > this.config.failTimeout) continue;
      if (peers.push(tally) === PEERS) break;
    }
    return peers;
  }
}
