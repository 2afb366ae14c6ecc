import type { InboundConfig } from '../../config/schema/report.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Failure } from '../../wire/net/failure.js';
import { linger } from '../../wire/net/linger.js';
import type { LeaseSource } from '../../traffic/exchange/retry.js';
import { withDeadline, type Clock, type Timer } from '../../support/clock.js';
import { singleFlight } from '../../support/single-flight.js';
import { WaitQueue } from '../../support/wait-queue.js';
import { FULL, type LeaseRequest } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import { Backlog } from './backlog.js';
import { Meter } from './meter.js';
import { Slots } from './slots.js';

/**
 * For how long a response, or a connection that was made or refused, shows whether the app is up.
 */
const EVIDENCE_MS = 250;
/** A refusal on loopback is immediate, and a poll must not wait for anything else. */
const CONNECT_TIMEOUT_MS = 30;
/** Any client can pose as a check, so only this many pass the limit at once. */
const CHECK_SLOTS = 8;
/**
 * While requests are queued, open responses are checked this often for having become streams, which
 * frees their slots.
 */
const STREAM_SCAN_MS = 100;
/** The queue is standing once it has not been empty for this long, and for this many service times. */
const STANDING = { ms: 250, services: 3 };

/** One port of the app: the only backend of an inbound entry, whose leases feed its meter. */
export class AppPort implements LeaseSource {
  readonly name: string;
  readonly meter: Meter;
  readonly queue: WaitQueue;
  readonly shedsHalfClosed = true;
  /** The same port, for checks. */
  readonly forChecks: LeaseSource;
  readonly #slots: { readonly requests: Slots; readonly checks: Slots } | undefined;
  readonly #isRefused: () => Promise<boolean>;
  #scan: Timer | undefined;

  constructor(
    { app: address, maxInFlight, streams }: Pick<InboundConfig, 'app' | 'maxInFlight' | 'streams'>,
    dialer: Dialer,
    private readonly clock: Clock,
  ) {
    // No upstream's name has a colon.
    this.name = `inbound:${address.path ?? address.port}`;
    const standsAfterMs = (): number =>
      Math.max(STANDING.ms, STANDING.services * this.meter.serviceMs);
    const queue = (this.queue = new WaitQueue(clock, standsAfterMs));
    const slotsOf = (count: number): Slots => new Slots(count, clock, () => queue.wake());
    const slots = maxInFlight
      ? { requests: slotsOf(maxInFlight), checks: slotsOf(CHECK_SLOTS) }
      : undefined;
    this.#slots = slots;
    this.meter = new Meter(
      address,
      clock,
      slots && {
        waiting: () => queue.length,
        onStream: (lease) => Object.values(slots).forEach((each) => each.free(lease)),
        onEnd: (lease) => {
          slots.checks.free(lease);
          // A model server stops a generation whose caller has gone.
          slots.requests.end(lease, streams === 'work' ? 0 : this.meter.serviceMs);
        },
      },
      streams === 'work' ? new Backlog(clock) : undefined,
    );
    this.forChecks = {
      name: this.name,
      queue,
      shedsHalfClosed: true,
      lease: (claim) => this.lease(claim, slots?.checks.isFull ? slots.requests : slots?.checks),
      leaseBackup: () => undefined,
    };
    const tryConnect = (): Promise<boolean> =>
      withDeadline(clock, CONNECT_TIMEOUT_MS, (signal) => dialer.dial(address, signal)).then(
        (socket) => {
          // An HTTP/2 app sends its SETTINGS first, and closing with those unread would send a TCP
          // reset.
          linger(socket.on('error', () => undefined).unref(), clock);
          return false;
        },
        (error: unknown) => (error as Failure).type === 'connection_refused',
      );
    this.#isRefused = singleFlight(tryConnect, EVIDENCE_MS, clock);
  }

  get isFull(): boolean {
    return this.#slots?.requests.isFull ?? false;
  }

  lease(claim?: LeaseRequest, slots = this.#slots?.requests): Lease | typeof FULL | undefined {
    if (claim?.unreachable.length) return undefined;
    if (!slots) return this.meter.lease(claim?.request);
    // Reading the meter reclassifies streams, which may free a slot and hand it to a queued
    // request.
    this.meter.queue();
    if (!slots.isFull) return slots.take(this.meter.lease(claim?.request));
    this.#scanSoon();
    return FULL;
  }

  leaseBackup(): undefined {
    return undefined;
  }

  /** Unless the app has just answered, this opens a connection to find out. */
  async refusesConnections(): Promise<boolean> {
    return this.clock.now() - this.meter.answeredAtMs > EVIDENCE_MS && this.#isRefused();
  }

  close(): void {
    this.#scan?.cancel();
    this.#slots?.requests.stop();
  }

  #scanSoon(): void {
    this.#scan ??= this.clock.after(STREAM_SCAN_MS, () => {
      this.#scan = undefined;
      this.meter.queue();
      if (this.queue.length > 0) this.#scanSoon();
    });
  }
}
