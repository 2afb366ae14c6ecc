import { towards } from '../../fleet/estimates/norm.js';
import { Norms } from '../../fleet/estimates/norms.js';
import type { QueueReading } from '../../fleet/estimates/report.js';
import type { RequestLine } from '../../fleet/estimates/streams.js';
import { crowding } from '../../fleet/estimates/workload.js';
import type { Address } from '../../wire/net/address.js';
import type { Clock } from '../../support/clock.js';
import { Backend, UNCHECKED } from '../../fleet/table/backend.js';
import { Lease, type Lessor } from '../../fleet/table/lease.js';
import { Queueing } from './queueing.js';
import { SERVICE_MEMORY, ServiceTime } from './service-time.js';

/** The time over which the averages forget. */
const AVERAGE_MS = 1000;
/** A request that takes this many service times, while later ones are served, is just a long one. */
const LONG_ONE = 10;
/** Where requests do not queue, only a wait this many times the accepted one shows a slow or flooded app. */
const CLEARLY_LONGER = 1.6;

type Queue = QueueReading & { readonly streams: number; readonly waitMs: number };

/** What stands between an inbound entry and an app that has a limit. */
export interface Gate {
  /** The requests that wait in front of it. */
  waiting(): number;
  /** The answer to a request has become a stream. */
  onStream(lease: Lease): void;
  onEnd(lease: Lease): void;
}

/** Measures one port of the app: the work that it has from all callers, and its service time. */
export class Meter implements Lessor {
  /** When the app last answered a request, unless it has failed one since. */
  answeredAtMs = -Infinity;
  readonly #norms = new Norms();
  readonly #app: Backend;
  readonly #service = new ServiceTime();
  readonly #queueing = new Queueing();
  /** As of `#averagedAtMs`. */
  #inFlight = 0;
  #meanInFlight = 0;
  #perSecond = 0;
  #averagedAtMs: number;

  constructor(
    address: Address,
    private readonly clock: Pick<Clock, 'now'>,
    private readonly gate?: Gate,
  ) {
    this.#app = new Backend({ address, weight: 1 }, UNCHECKED, this.#norms);
    this.#averagedAtMs = clock.now();
  }

  /** Of the requests that have been answered; 0 until there is one. */
  get serviceMs(): number {
    return this.#service.recentMs;
  }

  lease(request?: RequestLine): Lease {
    this.#average();
    const lease = new Lease(this.#app, this, this.clock, request);
    this.#inFlight = this.#app.workload.working(this.#averagedAtMs);
    return lease;
  }

  /** A request that was not served (it was refused, failed, or its caller left) counts only if it took long. */
  learn(lease: Lease): void {
    const { latencyMs, served, overtaken } = lease;
    if (latencyMs === undefined || (overtaken && !served)) return;
    const sampleMs = Math.max(latencyMs / lease.crowding, Number.MIN_VALUE);
    if (!served && (sampleMs <= this.serviceMs || this.serviceMs === 0)) return;
    const { consensus } = this.#norms;
    consensus.latencyMs = towards(consensus.latencyMs, latencyMs, 1 / SERVICE_MEMORY);
    if (overtaken && sampleMs > LONG_ONE * this.serviceMs) return;
    this.#service.add(sampleMs, this.clock.now());
    this.#queueing.add(lease.crowding, latencyMs);
  }

  onStream(lease: Lease): void {
    this.gate?.onStream(lease);
  }

  release(lease: Lease): void {
    const { outcome } = lease;
    if (outcome.kind === 'answered') this.answeredAtMs = this.clock.now();
    else if (outcome.kind === 'failed') this.answeredAtMs = -Infinity;
    this.#average();
    this.#perSecond += 1000 / AVERAGE_MS;
    this.gate?.onEnd(lease);
  }

  /** `answering`: requests to leave out, such as the one whose answer carries this. */
  queue(answering = 0): Queue {
    const { workload } = this.#app;
    const now = this.clock.now();
    const inFlight = Math.max(0, workload.working(now) - answering) + (this.gate?.waiting() ?? 0);
    const soFarMs = workload.serviceTimeSoFar(now);
    return {
      inFlight,
      streams: workload.streams(now),
      serviceMs: Math.max(this.serviceMs, soFarMs),
      waitMs: this.#service.steadyMs(soFarMs) * crowding(inFlight),
    };
  }

  /** An idle app takes any request, however slow it has been: that is how it shows that it has recovered. */
  isTooBusy(acceptedMs: number): boolean {
    const { inFlight, waitMs } = this.queue();
    return inFlight > 0 && waitMs > acceptedMs * (this.#queueing.isRuledOut ? CLEARLY_LONGER : 1);
  }

  averages(): { readonly inFlight: number; readonly perSecond: number } {
    this.#average();
    return { inFlight: this.#meanInFlight, perSecond: this.#perSecond };
  }

  #average(): void {
    const now = this.clock.now();
    const kept = Math.exp((this.#averagedAtMs - now) / AVERAGE_MS);
    this.#meanInFlight = this.#inFlight + (this.#meanInFlight - this.#inFlight) * kept;
    this.#perSecond *= kept;
    this.#inFlight = this.#app.workload.working(now);
    this.#averagedAtMs = now;
  }
}
