import { towards } from '../load/norm.js';
import type { QueueReading } from '../load/report.js';
import { serviceTimeOf, WaitingLine, type Ticket } from '../load/waiting-line.js';
import type { Clock } from '../support/clock.js';

/** The time over which the averages forget. */
const AVERAGE_MS = 1000;
/** The service time is that of about the last three requests… */
const SERVICE_GAIN = 0.3;
/** …and of fewer when they are this many service times apart. */
const SERVICE_MEMORY = 50;

/** Measures one port of the app: the requests in flight from all callers, and its service time. */
export class Meter {
  #inFlight = 0;
  readonly #line = new WaitingLine();
  #serviceMs = 0;
  #sampledAtMs = 0;
  #meanInFlight = 0;
  #perSecond = 0;
  #averagedAtMs: number;

  constructor(private readonly clock: Pick<Clock, 'now'>) {
    this.#averagedAtMs = clock.now();
  }

  /** A request has come. Call `release` once for each. */
  begin(): void {
    this.#average();
    this.#inFlight++;
  }

  /** The app has all of a request. Call `stopWaiting` once for each ticket. */
  wait(): Ticket {
    return this.#line.join(this.#inFlight - 1, this.clock.now());
  }

  /** A request that was not `served` (it failed, or its caller left) counts only if it took long. */
  stopWaiting(ticket: Ticket, served: boolean): void {
    const now = this.clock.now();
    const sampleMs = Math.max(serviceTimeOf(ticket, now), Number.MIN_VALUE);
    if (!this.#line.leave(ticket, served, sampleMs / this.#serviceMs)) return;
    if (!served && (sampleMs <= this.#serviceMs || this.#serviceMs === 0)) return;
    const kept =
      (1 - SERVICE_GAIN) * Math.exp((this.#sampledAtMs - now) / (SERVICE_MEMORY * sampleMs));
    this.#serviceMs = towards(this.#serviceMs, sampleMs, 1 - kept);
    this.#sampledAtMs = now;
  }

  release(): void {
    this.#average();
    this.#inFlight--;
    this.#perSecond += 1000 / AVERAGE_MS;
  }

  /** `answering`: requests to leave out, such as the one whose answer carries this. */
  queue(answering = 0): QueueReading {
    const waitedMs = this.#line.serviceTimeSoFar(this.clock.now());
    return { inFlight: this.#inFlight - answering, serviceMs: Math.max(this.#serviceMs, waitedMs) };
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
    this.#averagedAtMs = now;
  }
}
