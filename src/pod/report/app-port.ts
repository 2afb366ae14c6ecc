import type { Address } from '../../wire/net/address.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Failure } from '../../wire/net/failure.js';
import type { Backends } from '../../traffic/exchange/destination.js';
import { withDeadline, type Clock } from '../../support/clock.js';
import { shared } from '../../support/shared.js';
import type { Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import { Queue } from '../../fleet/table/queue.js';
import { Meter } from './meter.js';

/** For how long an answer, or a connection that was made or refused, shows how the app is. */
const EVIDENCE_MS = 250;
/** A refusal on loopback is immediate, and a poll must not wait for anything else. */
const KNOCK_TIMEOUT_MS = 30;

/** One port of the app: the only backend of an inbound entry, whose leases feed its meter. */
export class AppPort implements Backends {
  readonly name: string;
  readonly meter: Meter;
  /** The app is never full, so nobody joins it. */
  readonly queue: Queue;
  readonly #knock: () => Promise<boolean>;

  constructor(
    address: Address,
    dialer: Dialer,
    private readonly clock: Clock,
  ) {
    // No upstream's name has a colon.
    this.name = `inbound:${address.path ?? address.port}`;
    this.queue = new Queue(clock);
    this.meter = new Meter(address, clock);
    const knock = (): Promise<boolean> =>
      withDeadline(clock, KNOCK_TIMEOUT_MS, (signal) => dialer.dial(address, signal)).then(
        (socket) => !socket.destroy(),
        (error: unknown) => (error as Failure).type === 'connection_refused',
      );
    this.#knock = shared(knock, EVIDENCE_MS, clock);
  }

  lease(claim?: Claim): Lease | undefined {
    return claim?.unreachable.length ? undefined : this.meter.lease(claim?.request);
  }

  leaseReserve(): undefined {
    return undefined;
  }

  /** Unless the app has just answered, this opens a connection to find out. */
  async refusesConnections(): Promise<boolean> {
    return this.clock.now() - this.meter.answeredAtMs > EVIDENCE_MS && this.#knock();
  }
}
