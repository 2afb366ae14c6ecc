// A broken backend answers at once, and so looks like the best. This finds it by comparison with its peers.
import { lowerMedian } from '../../support/median.js';
import { geometricAverage } from '../estimates/latency.js';
import type { TrackedRequest } from '../estimates/streams.js';
import { TUNING } from '../estimates/tuning.js';
import { isFault, isServed, type Outcome } from './outcome.js';

/** Backends count as overloaded once their latency is this many times their idle latency. */
const OVERLOAD_RATIO = 1.5;

/**
 * The log-likelihood ratio of one refusal: a broken backend against one like its peers. A broken
 * one is assumed to refuse half of what they serve, so a served request weighs log ½.
 */
function weightOfRefusal(peersRefused: number): number {
  const share = Math.max(TUNING.leastRefused, peersRefused);
  return Math.log((1 + share) / 2 / share);
}

/** One strike: the evidence from refusing one request when the peers refuse none. */
const strike = (): number => weightOfRefusal(0);

/** The gain for a plain mean of the first samples, and a moving average after that. */
const gainOf = (samples: number): number => Math.max(TUNING.gain, 1 / samples);

/** One backend's recent responses. */
export class ResponseStats {
  /** The mean latency of served requests, queueing included; 0 until there is one. */
  latencyMs = 0;
  /** The same, for the requests that found no other of ours there. */
  unloadedMs = 0;
  /** The share that it refused or failed; nothing until it has had a request. */
  refused: number | undefined;
  /** The log-likelihood that it refuses more than its peers. */
  evidence = 0;
  /**
   * The status of the last request that it did not serve; unset if that was a failure, such as a
   * 5xx or a broken connection.
   */
  lastRefusal: number | undefined;
  /** For display: the requests that it has refused or failed since it last served one. */
  refusedInARow = 0;
  #outcomes = 0;
  #timed = 0;
  #timedUnloaded = 0;

  constructor(readonly peers: PeerStats) {}

  /** The evidence against it beyond the median backend's, in strikes. */
  get strikes(): number {
    return (this.evidence - this.peers.evidence) / strike();
  }

  /** It refuses more than a healthy backend would by chance. */
  get isRefusing(): boolean {
    return this.strikes > 2;
  }

  get isTooQuick(): boolean {
    return this.peers.isTooQuick(this.latencyMs);
  }

  get peersRefused(): number {
    return this.peers.refusedBeside(this);
  }

  /**
   * Whether the backend must still be skipped, having missed this many turns. The back-off doubles
   * with each strike.
   */
  isThrottled(missedTurns: number): boolean {
    const { strikes } = this;
    // The first few waits are short, so that passive ejection soon has its streak of failures.
    return (
      strikes >= 1 &&
      missedTurns <
        Math.max(1, Math.max(strikes, 2 ** (strikes - 2)) / this.peers.overload ** TUNING.urgency)
    );
  }

  /**
   * Whether a response's latency shows the backend's speed. A refusal's does only where the peers
   * mostly refuse too, as in an API that mostly answers 404.
   */
  isWork(outcome: Outcome, failure: string | undefined): boolean {
    if (outcome.kind !== 'answered' || failure !== undefined) return false;
    return isServed(outcome) || (this.peersRefused > 0.5 && this.strikes < 1);
  }

  /**
   * Uses the reported service time until we have timed a request, which a quicker peer may keep
   * from ever happening.
   */
  reported(serviceMs: number): void {
    if (this.#timed === 0) this.latencyMs = serviceMs;
  }

  add(outcome: Outcome, tracked: TrackedRequest): void {
    if (outcome.kind === 'abandoned') return;
    if (outcome.kind === 'expired') this.#expired(tracked);
    else if (isServed(outcome)) this.#served(tracked);
    else this.#notServed(outcome.kind === 'answered' ? outcome.status : undefined);
  }

  #served({ latencyMs, crowding }: TrackedRequest): void {
    this.#count(0);
    this.evidence = Math.max(0, TUNING.forgiveness * this.evidence - Math.LN2);
    if (latencyMs === undefined) return;
    this.latencyMs = geometricAverage(this.latencyMs, latencyMs, gainOf(++this.#timed));
    if (crowding === 1)
      this.unloadedMs = geometricAverage(this.unloadedMs, latencyMs, gainOf(++this.#timedUnloaded));
  }

  /** The answer would have taken at least this long. */
  #expired({ latencyMs = 0 }: TrackedRequest): void {
    if (this.#timed > 0 && latencyMs > this.latencyMs)
      this.latencyMs = geometricAverage(this.latencyMs, latencyMs, TUNING.gain);
  }

  #notServed(status: number | undefined): void {
    this.#count(1);
    this.lastRefusal = status !== undefined && !isFault(status) ? status : undefined;
    const { refused = 0, peersRefused } = this;
    // Its peers may have been tried only since, and have turned out to refuse as much.
    const kept = refused < peersRefused + TUNING.leastRefused ? TUNING.forgiveness : 1;
    const evidence = kept * this.evidence + weightOfRefusal(peersRefused);
    this.evidence = Math.min(evidence, TUNING.mostStrikes * strike());
  }

  #count(refused: number): void {
    const before = this.refused ?? 0;
    this.refusedInARow = refused > 0 ? this.refusedInARow + 1 : 0;
    this.refused = before + gainOf(++this.#outcomes) * (refused - before);
  }
}

/** The responses of a fleet's median backend. Each backend counts once, whatever its traffic. */
export class PeerStats {
  /** The median evidence. What all backends share is caused by the requests, not the backends. */
  evidence = 0;
  /** The median latency, leaving out backends that are too quick; 0 with no sample. */
  latencyMs = 0;
  /** The median latency over the threshold for overload; at least 1. */
  overload = 1;
  hasTooQuick = false;
  /** The lowest recent idle latency. A minimum, since other callers' queues inflate that too. */
  #minIdleMs = 0;
  /** Each backend's refusal rate as of the last update, and their sum. */
  readonly #refused = new Map<ResponseStats, number>();
  #allRefused = 0;

  get hasRoom(): boolean {
    return this.overload === 1;
  }

  isTooQuick(latencyMs: number): boolean {
    return latencyMs > 0 && TUNING.tooQuick * latencyMs < this.#minIdleMs;
  }

  /** The share of their requests that the others refuse. */
  refusedBeside(backend: ResponseStats): number {
    const own = this.#refused.get(backend);
    const others = this.#refused.size - Number(own !== undefined);
    return others > 0 ? Math.max(0, this.#allRefused - (own ?? 0)) / others : 0;
  }

  /** To be called once a round, with the backends in service. */
  update(backends: readonly ResponseStats[]): void {
    this.#refused.clear();
    this.#allRefused = 0;
    for (const backend of backends) {
      if (backend.refused === undefined) continue;
      this.#refused.set(backend, backend.refused);
      this.#allRefused += backend.refused;
    }
    // A backend with no requests counts too, or a preferred backend would be compared only with
    // itself.
    this.evidence = lowerMedian(backends.map(({ evidence }) => evidence));
    this.#updateSpeed(backends);
  }

  #updateSpeed(all: readonly ResponseStats[]): void {
    const timed = all.filter(({ latencyMs }) => latencyMs > 0);
    const plausible = timed.filter(({ latencyMs }) => !this.isTooQuick(latencyMs));
    this.hasTooQuick = plausible.length < timed.length;
    // If most are that quick, it is the traffic or the app that has changed.
    const backends = 2 * plausible.length < timed.length ? timed : plausible;
    this.latencyMs = lowerMedian(backends.map(({ latencyMs }) => latencyMs));
    // The first to answer are the quickest, so nothing is settled until most have.
    if (2 * Math.max(this.#refused.size, timed.length) <= all.length || timed.length === 0) return;
    const unloadedMs = lowerMedian(
      backends.map((backend) => Math.min(backend.unloadedMs || Infinity, backend.latencyMs)),
    );
    this.#minIdleMs = Math.min(
      unloadedMs,
      geometricAverage(this.#minIdleMs, unloadedMs, TUNING.slowGain),
    );
    this.overload = Math.max(
      1,
      this.latencyMs / (OVERLOAD_RATIO * (unloadedMs + TUNING.resolutionMs)),
    );
  }
}
