import { createPolicy } from '../fleet/balance/index.js';
import { BALANCING } from '../config/schema/balancing.js';
import { servers } from '../config/schema/source.js';
import { section, setting } from '../config/shape.js';
import { Ejector } from '../fleet/health/ejector.js';
import { parseAddress } from '../wire/net/address.js';
import { BACKGROUND, systemClock, type Clock } from '../support/clock.js';
import type { Backend } from '../fleet/table/backend.js';
import { FULL } from '../fleet/table/choice.js';
import { Upstream } from '../fleet/table/upstream.js';
import type { BalancerOptions, ServerOptions } from './options.js';
import { readOptions } from './read.js';

const OPTIONS = section({ ...BALANCING, servers: setting(servers, [], 'The first set.') });

/** An ejection's timer only prepares for the next pick, so it need not keep a program running. */
const BACKGROUND_CLOCK: Clock = {
  now: () => systemClock.now(),
  after: (delayMs, run) => systemClock.after(delayMs, run, BACKGROUND),
};

/** One request's hold on a server. End it with one of its methods; only the first call counts. */
export interface Lease {
  /** `host:port`. */
  readonly address: string;
  /** The server answered, with this HTTP status or its like. */
  done(status?: number): void;
  /** The server could not be reached, or broke off. */
  fail(reason?: string): void;
  /** The request was given up, through no fault of the server. */
  cancel(): void;
}

/** Chooses a server for each request. It does no I/O: the caller sends, and says how it went. */
export class Balancer {
  readonly #upstream: Upstream;

  constructor(options: BalancerOptions = {}) {
    const { strict, passive, servers: first, ...balancing } = readOptions(OPTIONS, options);
    const policy = createPolicy(balancing, Math.random);
    this.#upstream = new Upstream('', { policy, strict }, BACKGROUND_CLOCK);
    if (passive) new Ejector(this.#upstream, passive, BACKGROUND_CLOCK);
    this.#upstream.reconcile(first);
  }

  /** Makes this the set. What is known of a server that stays is kept. */
  setServers(set: readonly ServerOptions[]): void {
    this.#upstream.reconcile(readOptions(servers, set));
  }

  /** An address that is not in the set is ignored. */
  setHealthy(address: string, healthy: boolean): void {
    const backend = this.#find(address);
    if (backend)
      this.#upstream.update(backend, { check: healthy ? 'healthy' : 'unhealthy' }, 'as told');
  }

  /** A server's load, in any unit that all share. Repeat it every `refreshMs`: it lapses once three are missed. */
  reportLoad(address: string, load: number, refreshMs = 1000): void {
    if (!(load >= 0 && load < Infinity && refreshMs > 0)) {
      throw new RangeError('a load is a finite number of 0 or more, and refreshMs is above 0');
    }
    const backend = this.#find(address);
    if (backend) this.#upstream.report(backend, { value: load }, refreshMs);
  }

  /**
   * Gives nothing when there is no server, all are at `maxInFlight`, or, with `strict`, none is
   * healthy. `key` is for the hash policies.
   */
  pick(key?: string): Lease | undefined {
    // Nothing says what a lease is for, so each counts for as long as it is held.
    const lease = this.#upstream.lease({ tried: [], unreachable: [], key, isStream: true });
    if (!lease || lease === FULL) return undefined;
    lease.sent();
    return {
      address: lease.backend.address.text,
      done(status = 200) {
        lease.answered(status);
        lease.release();
      },
      fail: (reason = 'it failed') => lease.fail(reason),
      cancel: () => lease.release(),
    };
  }

  #find(address: string): Backend | undefined {
    return this.#upstream.find(parseAddress(address)?.text ?? address);
  }
}
