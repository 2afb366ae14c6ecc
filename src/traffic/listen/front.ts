import type { LimitsConfig } from '../../config/schema/listener.js';
import type { Address } from '../../wire/net/address.js';
import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { Clock } from '../../support/clock.js';
import type { Allowance } from './acceptor.js';
import type { Listener } from './listener.js';
import { Proxy, type Onlooker } from '../exchange/proxy.js';

/**
 * The listeners of one direction, under one set of limits. The two directions do not share them: a
 * request coming in often needs one going out before it can end.
 */
export class Front implements Allowance {
  readonly connections = { open: 0, refusing: 0 };
  readonly proxy: Proxy;
  /** With the address that each has bound. */
  readonly #listeners = new Map<Listener, Address | undefined>();

  constructor(
    readonly limits: LimitsConfig,
    onlooker: Onlooker,
    clock: Clock,
    heldBytes: ByteAllowance,
  ) {
    this.proxy = new Proxy(limits, clock, onlooker, heldBytes);
  }

  async open(listener: Listener, setting: string): Promise<Address> {
    this.#listeners.set(listener, undefined);
    const address = await listener.open(setting);
    this.#listeners.set(listener, address);
    return address;
  }

  /** Its port closes at once, and what it is serving may finish. */
  remove(listener: Listener): void {
    void listener.drain().then(() => this.#listeners.delete(listener));
  }

  retire(which: (listen: Address) => boolean = () => true): void {
    for (const [listener, address] of this.#listeners)
      if (address && which(address)) listener.retire?.();
  }

  async drain(): Promise<void> {
    await Promise.all([...this.#listeners.keys()].map((listener) => listener.drain()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#listeners.keys()].map((listener) => listener.close()));
  }
}
