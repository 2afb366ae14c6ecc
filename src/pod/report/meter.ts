import { towards } from '../../fleet/estimates/norm.js';
import { Norms } from '../../fleet/estimates/norms.js';
import type { QueueReading } from '../../fleet/estimates/report.js';
import type { RequestLine } from '../../fleet/estimates/streams.js';
import type { Address } from '../../wire/net/address.js';
import type { Clock } from '../../support/clock.js';
import { Backend, UNCHECKED } from '../../fleet/table/backend.js';
import { Lease, type Lessor } from '../../fleet/table/lease.js';

/** The time over which the averages forget. */
const AVERAGE_MS = 1000;
/** The service time is that of about the last three requests… */
const SERVICE_GAIN = 0.3;
/** …and of fewer when they are this many service times apart. */
const SERVICE_MEMORY = 50;
/** A request that takes this many service times, while later ones are served, is just a long one. */
const LONG_ONE = 10;

/** Measures one port of the app: the work that it has from all callers, and its service time. */
export class Meter implements Lessor {
  /** When the app last answered a request, unless it has failed one since. */
  answeredAtMs = -Infinity;
  readonly #norms = new Norms();
  readonly #app: Backend;
  #serviceMs = 0;
  #sampledAtMs = 0;
  /** As of `#averagedAtMs`. */
  #inFlight = 0;
  #meanInFlight = 0;
  #perSecond = 0;
  #averagedAtMs: number;

  constructor(
    address: Address,
    private readonly clock: Pick<Clock, 'now'>,
  ) {
    this.#app = new Backend({ address, weight: 1 }, UNCHECKED, this.#norms);
    this.#averagedAtMs = clock.now();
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
    if (!served && (sampleMs <= this.#serviceMs || this.#serviceMs === 0)) return;
    const { consensus } = this.#norms;
    consensus.latencyMs = towards(consensus.latencyMs, latencyMs, 1 / SERVICE_MEMORY);
    if (overtaken && sampleMs > LONG_ONE * this.#serviceMs) return;
    const now = this.clock.now();
    const kept =
      (1 - SERVICE_GAIN) * Math.exp((this.#sampledAtMs - now) / (SERVICE_MEMORY * sampleMs));
    this.#serviceMs = towards(this.#serviceMs, sampleMs, 1 - kept);
    this.#sampledAtMs = now;
  }

  release({ outcome }: Lease): void {
    if (outcome.kind === 'answered') this.answeredAtMs = this.clock.now();
    else if (outcome.kind === 'failed') this.answeredAtMs = -Infinity;
    this.#average();
    this.#perSecond += 1000 / AVERAGE_MS;
  }

  /** `answering`: requests to leave out, such as the one whose answer carries this. */
  queue(answering = 0): QueueReading & { readonly streams: number } {
    const { workload } = this.#app;
    const now = this.clock.now();
    return {
      inFlight: Math.max(0, workload.working(now) - answering),
      streams: workload.streams(now),
      serviceMs: Math.max(this.#serviceMs, workload.serviceTimeSoFar(now)),
    };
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
