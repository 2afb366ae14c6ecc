import type { LimitsConfig } from '../../config/schema/listener.js';
import type { Address } from '../../wire/net/address.js';
import type { Identity } from '../../wire/net/identity.js';
import type { Memory } from '../../support/memory.js';
import type { Capacity } from './acceptor.js';
import type { Listener } from './listener.js';
import { Admission, type Precedence, type Recorder } from './admission.js';
import type { Resources } from '../exchange/context.js';

/** While memory is short enough to throttle, a connection that has had no request for this long is closed. */
const UNUSED_MS = 1000;

/**
 * The listeners of one direction, under one set of limits. The two directions do not share them: a
 * request coming in often needs one going out before it can end.
 */
export class ListenerGroup implements Capacity {
  readonly connections = { open: 0, refusing: 0 };
  mtlsRejections = 0;
  readonly admission: Admission;
  readonly memory: Memory;
  /** With the address that each has bound. */
  readonly #listeners = new Map<Listener, Address | undefined>();

  constructor(
    readonly limits: LimitsConfig,
    precedence: Precedence,
    recorder: Recorder,
    resources: Resources,
    readonly identity: Identity,
  ) {
    const { memory, clock } = resources;
    this.admission = new Admission(limits, precedence, recorder, resources);
    this.memory = memory;
    // Idle connections alone could otherwise keep the sidecar refusing for good.
    let sweptAtMs = -Infinity;
    memory.watch(() => {
      if (!memory.isThrottling || clock.now() - sweptAtMs < UNUSED_MS) return;
      sweptAtMs = clock.now();
      for (const listener of this.#listeners.keys()) listener.closeUnused?.();
    });
  }

  get plainConnections(): number {
    return [...this.#listeners.keys()].reduce((sum, each) => sum + (each.plainConnections ?? 0), 0);
  }

  async open(listener: Listener, setting: string): Promise<Address> {
    this.#listeners.set(listener, undefined);
    const address = await listener.open(setting);
    this.#listeners.set(listener, address);
    return address;
  }

  /** The listener's port closes at once, and what it is serving may finish. */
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
