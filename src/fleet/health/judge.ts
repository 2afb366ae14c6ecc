import type { PassiveConfig } from '../../config/schema/health.js';
import { inRanges } from '../../wire/http/status.js';
import { RESOLUTION_MS } from '../estimates/norm.js';
import { formatDuration, type Clock } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import type { Lease } from '../table/lease.js';
import { ErrorRate } from './error-rate.js';
import { Row } from './row.js';
import { Suspects } from './suspects.js';

/** The peers that a backend is compared with, however large the fleet. */
const PEERS = 30;

interface Tally {
  readonly row: Row;
  readonly rate: ErrorRate;
}

export type Verdict =
  | { readonly kind: 'eject'; readonly reason: string }
  /** Another backend has turned out not to be at fault. */
  | { readonly kind: 'acquit'; readonly backend: Backend }
  /** Deadlines pass for want of room, and would pass more often with fewer backends. */
  | { readonly kind: 'overload' };

/** Decides from the outcomes of requests whether a backend fails what its peers serve. */
export class Judge {
  readonly #tallies = new Map<Backend, Tally>();
  readonly #suspects: Suspects;
  #servedAtMs = -Infinity;

  constructor(
    private readonly config: PassiveConfig,
    private readonly clock: Pick<Clock, 'now'>,
  ) {
    this.#suspects = new Suspects(config.maxBackOff);
  }

  /** Why it counts against its backend; `false` for a success, and nothing if it shows neither. */
  faultOf({ outcome, latencyMs = 0, backend }: Lease): string | false | undefined {
    switch (outcome.kind) {
      case 'answered':
        return inRanges(outcome.status, this.config.statuses) && `it returned ${outcome.status}`;
      case 'failed':
        return outcome.reason;
      case 'expired': {
        const usualMs = backend.conduct.peers.latencyMs;
        const wasPatient = usualMs > 0 && latencyMs > usualMs + RESOLUTION_MS;
        return wasPatient ? `its caller gave up after ${formatDuration(latencyMs)}` : undefined;
      }
      case 'abandoned':
        return undefined;
    }
  }

  /** For each request that has ended on a backend in service. */
  hear(lease: Lease): Verdict | undefined {
    const fault = this.faultOf(lease);
    if (fault === undefined) return undefined;
    const { backend, outcome } = lease;
    const now = this.clock.now();
    const isOwn = wasUnseen(lease);
    const expired = outcome.kind === 'expired';
    const isOverload = expired && !backend.conduct.peers.hasRoom;
    if (fault && !isOwn && !isOverload && this.#suspects.isConvicted(lease, now)) return undefined;

    const { row, rate } = this.#tallyOf(backend);
    rate.add(fault !== false, now);
    if (fault === false) {
      if (lease.served) this.#servedAtMs = now;
      row.succeeded(now);
      this.#suspects.served(lease, now);
      return undefined;
    }

    // One that was overtaken is in no row, since the backend has served another meanwhile.
    const inRow = !(expired && lease.overtaken);
    if (inRow) row.failed(lease.sentAtMs, now);
    if (isOverload) return { kind: 'overload' };
    if (isOwn) this.#suspects.forget(backend);
    const accused = inRow && !isOwn && this.#suspects.failed(lease, row.length === 1, now);
    if (accused) return { kind: 'acquit', backend: accused };

    // A caller's impatience proves nothing unless a peer has satisfied one meanwhile.
    if (expired && this.#servedAtMs < (inRow ? row.sinceMs : lease.sentAtMs)) return undefined;
    const peers = this.#peersOf(backend, now);
    if (row.isFull && (isOwn || row.standsOut(peers))) {
      const reason =
        row.length === 1 ? fault : `${row.length} failures in a row; the last: ${fault}`;
      return { kind: 'eject', reason };
    }
    // A spell of bad requests raises most the rate of whichever backend had the traffic just then.
    const reason =
      this.config.outliers &&
      row.isWorseThan(peers) &&
      rate.outlierAmong(peers.map((peer) => peer.rate));
    return reason ? { kind: 'eject', reason } : undefined;
  }

  /** Whether a request that has failed would most likely have failed on any other backend too. */
  failsEverywhere(lease: Lease): boolean {
    const peers = this.#peersOf(lease.backend, this.clock.now());
    return !wasUnseen(lease) && peers.length > 0 && peers.every(({ row }) => row.isMostlyFailing);
  }

  /** It starts afresh when it returns, and is nobody's peer until then. */
  ejected(backend: Backend): void {
    this.#tallies.delete(backend);
  }

  forget(backend: Backend): void {
    this.#tallies.delete(backend);
    this.#suspects.forget(backend);
  }

  #tallyOf(backend: Backend): Tally {
    let tally = this.#tallies.get(backend);
    if (!tally) {
      tally = { row: new Row(this.config), rate: new ErrorRate(this.config.failTimeout) };
      this.#tallies.set(backend, tally);
    }
    return tally;
  }

  /** Those that have had a request lately. */
  #peersOf(own: Backend, now: number): Tally[] {
    const peers: Tally[] = [];
    for (const [backend, tally] of this.#tallies) {
      if (backend === own || now - tally.row.atMs > this.config.failTimeout) continue;
      if (peers.push(tally) === PEERS) break;
    }
    return peers;
  }
}

/** A request cannot be to blame for a failure if the backend never saw it. */
function wasUnseen({ outcome }: Lease): boolean {
  return outcome.kind === 'failed' && !outcome.reached;
}
