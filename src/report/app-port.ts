import { Norms } from '../load/norm.js';
import type { Address } from '../net/address.js';
import type { Dialer } from '../net/dialer.js';
import type { Failure } from '../net/failure.js';
import type { Backends } from '../proxy/destination.js';
import { withDeadline, type Clock } from '../support/clock.js';
import { shared } from '../support/shared.js';
import { Backend, UNCHECKED } from '../upstream/backend.js';
import type { Claim } from '../upstream/choice.js';
import { Lease, type Lessor } from '../upstream/lease.js';
import { Queue } from '../upstream/queue.js';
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
  readonly #backend: Backend;
  readonly #lessor: Lessor;
  readonly #knock: () => Promise<boolean>;
  #answeredAtMs = -Infinity;

  constructor(
    address: Address,
    dialer: Dialer,
    private readonly clock: Clock,
  ) {
    // No upstream's name has a colon.
    this.name = `inbound:${address.path ?? address.port}`;
    this.queue = new Queue(clock);
    const meter = (this.meter = new Meter(clock));
    this.#backend = new Backend({ address, weight: 1 }, UNCHECKED, new Norms());
    this.#lessor = {
      wait: () => meter.wait(),
      stopWaiting: (_backend, ticket, served) => meter.stopWaiting(ticket, served),
      release: ({ outcome }) => {
        meter.release();
        if (outcome.kind !== 'abandoned')
          this.#answeredAtMs = outcome.kind === 'answered' ? clock.now() : -Infinity;
      },
    };
    const knock = (): Promise<boolean> =>
      withDeadline(clock, KNOCK_TIMEOUT_MS, (signal) => dialer.dial(address, signal)).then(
        (socket) => !socket.destroy(),
        (error: unknown) => (error as Failure).type === 'connection_refused',
      );
    this.#knock = shared(knock, EVIDENCE_MS, clock);
  }

  lease(claim?: Claim): Lease | undefined {
    if (claim?.unreachable.length) return undefined;
    this.meter.begin();
    return new Lease(this.#backend, this.#lessor);
  }

  leaseReserve(): undefined {
    return undefined;
  }

  /** Unless the app has just answered, this opens a connection to find out. */
  async refusesConnections(): Promise<boolean> {
    return this.clock.now() - this.#answeredAtMs > EVIDENCE_MS && this.#knock();
  }
}
