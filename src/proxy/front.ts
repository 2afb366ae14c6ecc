import type { LimitsConfig, ListenerConfig } from '../config/schema/listener.js';
import type { Address } from '../net/address.js';
import type { Runtime } from '../support/runtime.js';
import type { Caller } from './caller.js';
import { Listener, type ConnectionCount } from './listener.js';
import { Proxy, type RequestRecord } from './proxy.js';

export interface Door {
  readonly config: Pick<ListenerConfig, 'listen' | 'tls'>;
  serve(caller: Caller, proxy: Proxy): void;
}

/**
 * The listeners of one direction, under one set of limits. The two directions do not share them: a
 * request coming in often needs one going out before it can end.
 */
export class Front {
  readonly connections: ConnectionCount = { open: 0, refusing: 0 };
  readonly proxy: Proxy;
  readonly #listeners: readonly Listener[];

  constructor(
    doors: readonly Door[],
    limits: LimitsConfig,
    onRecord: (record: RequestRecord) => void,
    runtime: Runtime,
  ) {
    this.proxy = new Proxy(limits, runtime.clock, onRecord);
    this.#listeners = doors.map(
      (door) =>
        new Listener(
          door.config,
          limits,
          this.connections,
          (caller) => door.serve(caller, this.proxy),
          runtime,
        ),
    );
  }

  /** `setting` is the list that the doors came from, for a message. */
  async open(setting: string): Promise<Address[]> {
    const addresses: Address[] = [];
    for (const [index, listener] of this.#listeners.entries()) {
      addresses.push(await listener.open(`${setting}[${index}].listen`));
    }
    return addresses;
  }

  retire(which: (listen: Address) => boolean = () => true): void {
    for (const listener of this.#listeners) if (which(listener.config.listen)) listener.retire();
  }

  async drain(): Promise<void> {
    await Promise.all(this.#listeners.map((listener) => listener.drain()));
  }

  async close(): Promise<void> {
    await Promise.all(this.#listeners.map((listener) => listener.close()));
  }
}
