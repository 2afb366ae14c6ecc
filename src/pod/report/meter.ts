import { geometricAverage } from '../../fleet/estimates/latency.js';
import type { QueueReading } from '../../fleet/estimates/queue.js';
import { crowding, type RequestLine } from '../../fleet/estimates/streams.js';
import { TUNING } from '../../fleet/estimates/tuning.js';
import type { Address } from '../../wire/net/address.js';
import type { Clock } from '../../support/clock.js';
import { Backend, FleetStats, UNCHECKED } from '../../fleet/table/backend.js';
import { Lease, type LeaseOwner } from '../../fleet/table/lease.js';
import { affinityHintIn } from '../../traffic/exchange/decline.js';
import { NO_FIELDS, type Fields } from '../../wire/http/fields.js';
import type { Backlog } from './backlog.js';

/** The time constant of the moving averages. */
const AVERAGE_MS = 1000;

type QueueState = QueueReading & { readonly streams: number; readonly waitMs: number };

/** The `maxInFlight` limit of an inbound entry, as the meter sees it. */
export interface ConcurrencyLimit {
  /** How many requests are queued for a slot. */
  waiting(): number;
  /** The answer to a request has become a stream. */
  onStream(lease: Lease): void;
  onEnd(lease: Lease): void;
}

/** Measures one port of the app: the work that it has from all callers, and its service time. */
export class Meter implements LeaseOwner {
  /** When the app last answered a request, unless it has failed one since. */
  answeredAtMs = -Infinity;
  readonly #stats = new FleetStats();
  readonly #app: Backend;
  /** To the estimates, the app is a fleet of one, so each request is a round. */
  #round = 0;
  /** As of `#averagedAtMs`. */
  #inFlight = 0;
  #meanInFlight = 0;
  #perSecond = 0;
  #averagedAtMs: number;

  constructor(
    address: Address,
    private readonly clock: Pick<Clock, 'now'>,
    private readonly limit?: ConcurrencyLimit,
    /** Set where streams are work. */
    readonly backlog?: Backlog,
  ) {
    this.#app = new Backend({ address, weight: 1 }, UNCHECKED, this.#stats);
    this.#averagedAtMs = clock.now();
  }

  /** The app's mean service time; 0 until it has answered a request. */
  get serviceMs(): number {
    return this.#app.service.meanMs;
  }

  lease(request?: RequestLine): Lease {
    this.#average();
    const lease = new Lease(this.#app, this, this.clock, request);
    this.#inFlight = this.#working(this.#averagedAtMs);
    return lease;
  }

  learn(lease: Lease): void {
    const { latencyMs, served } = lease;
    this.#app.service.learn(lease, served, { nowMs: this.clock.now(), round: ++this.#round });
    const { baseline, peers } = this.#stats;
    baseline.serviceMs = this.serviceMs;
    if (served && latencyMs !== undefined)
      peers.latencyMs = geometricAverage(peers.latencyMs, latencyMs, TUNING.slowGain);
  }

  onStream(lease: Lease): void {
    if (!this.backlog) this.limit?.onStream(lease);
  }

  release(lease: Lease): void {
    const { outcome } = lease;
    if (outcome.kind === 'answered') this.answeredAtMs = this.clock.now();
    else if (outcome.kind === 'failed') this.answeredAtMs = -Infinity;
    this.#average();
    this.#perSecond += 1000 / AVERAGE_MS;
    this.limit?.onEnd(lease);
  }

  /** `answering`: requests to leave out, such as the one whose answer carries this. */
  queue(answering = 0): QueueState {
    const { workload } = this.#app;
    const now = this.clock.now();
    if (this.backlog) return this.#queueOf(this.backlog, answering, now);
    const inFlight = Math.max(0, workload.working(now) - answering) + (this.limit?.waiting() ?? 0);
    const soFarMs = workload.minServiceMs(now);
    const isLate = soFarMs > this.#stats.baseline.maxNoiseFactor * this.serviceMs;
    // An idle app reports only its confirmed time. Otherwise one pause would keep away the requests
    // that could show that it has recovered.
    const pastMs = soFarMs > 0 ? this.#app.service.meanMs : this.#app.service.confirmedMs;
    const serviceMs = isLate ? soFarMs : pastMs;
    const waitMs = serviceMs * crowding(inFlight);
    return { inFlight, streams: workload.streams(now), serviceMs, waitMs };
  }

  /** An idle app takes any request, however slow it has been: that is how it shows that it has recovered. */
  isTooBusy(acceptedMs: number, fields: Fields = NO_FIELDS): boolean {
    const { inFlight, waitMs, backlogMs = 0 } = this.queue();
    const hint = this.backlog && affinityHintIn(fields);
    const costMs = hint ? backlogMs - this.backlog.savingMs(hint) : waitMs;
    return inFlight > 0 && costMs > acceptedMs;
  }

  averages(): { readonly inFlight: number; readonly perSecond: number } {
    this.#average();
    return { inFlight: this.#meanInFlight, perSecond: this.#perSecond };
  }

  #queueOf(backlog: Backlog, answering: number, nowMs: number): QueueState {
    const waiting = this.limit?.waiting() ?? 0;
    const { serviceMs, msPerKib } = backlog;
    const backlogMs = backlog.waitMs(waiting);
    const inFlight = Math.max(0, this.#working(nowMs) - answering) + waiting;
    return { inFlight, streams: 0, serviceMs, waitMs: serviceMs + backlogMs, backlogMs, msPerKib };
  }

  #working(nowMs: number): number {
    const { workload } = this.#app;
    return workload.working(nowMs) + (this.backlog ? workload.streams(nowMs) : 0);
  }

  #average(): void {
    const now = this.clock.now();
    const kept = Math.exp((this.#averagedAtMs - now) / AVERAGE_MS);
    this.#meanInFlight = this.#inFlight + (this.#meanInFlight - this.#inFlight) * kept;
    this.#perSecond *= kept;
    this.#inFlight = this.#working(now);
    this.#averagedAtMs = now;
  }
}
