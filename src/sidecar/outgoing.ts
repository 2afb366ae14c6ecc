import type { Config } from '../config/schema/index.js';
import { bindingsOf, type ListenerConfig } from '../config/schema/listener.js';
import { Sources } from '../fleet/discovery/index.js';
import { clusterNamesOf } from '../fleet/discovery/cluster-names.js';
import { Fleet, type FleetContext } from './fleet.js';
import type { PortView } from '../observe/status/routes.js';
import type { StreamRecord } from '../traffic/layer4/stream.js';
import { TcpListener } from '../traffic/layer4/tcp.js';
import { UdpListener } from '../traffic/layer4/udp.js';
import type { Address } from '../wire/net/address.js';
import type { Caller } from '../wire/http/caller.js';
import type { ListenerGroup } from '../traffic/listen/front.js';
import { HttpListener } from '../traffic/listen/http-listener.js';
import type { Listener } from '../traffic/listen/listener.js';
import { PortFilters, type Filters } from '../traffic/filters/index.js';
import type { Chooser } from '../traffic/routing/route.js';
import { Direct } from '../traffic/routing/direct.js';
import { createRouter, type Outside } from '../traffic/routing/router.js';
import { sniRouter } from '../traffic/routing/sni.js';
import { within } from '../support/clock.js';
import { mustGet } from '../support/lookup.js';
import type { Environment, Runtime } from '../support/runtime.js';

/** New listeners and routes wait no longer than this for the first discovery, checks and polls. */
const FIRST_ROUND_MS = 5000;

export type OutgoingConfig = Pick<Config, 'upstreams' | 'listeners'>;

/** An open listener, with its present routes. */
interface OpenListener {
  readonly listener: Listener;
  readonly filters?: PortFilters;
  address?: Address;
  /** Whether it passes requests for unknown hosts on. */
  isDirect?: boolean;
  configureRoutes(config: ListenerConfig, fleets: ReadonlyMap<string, Fleet>): void;
  /** Leads to the same fleets, by their present destinations. */
  reroute?: () => void;
}

/** The app's outgoing traffic: the upstreams, and the listeners that lead to them. */
export class Outgoing {
  fleets: ReadonlyMap<string, Fleet> = new Map();
  /** Told when a fleet has replaced its destination by itself. */
  onRebuilt: (() => void) | undefined;
  readonly #context: FleetContext;
  #listeners: ReadonlyMap<string, OpenListener> = new Map();
  /** Those of a configuration that is being applied. */
  #opening: ReadonlyMap<string, OpenListener> = new Map();
  /** Fleets that are having their first round. */
  #starting: Fleet[] = [];
  readonly #first = new WeakSet<Fleet>();
  readonly #direct: Direct;
  #whereabouts: Pick<Outside, 'namespace' | 'domains'> = {};
  #frozen = false;

  constructor(
    private readonly config: Pick<Config, 'kubernetes' | 'resolver'>,
    private readonly front: ListenerGroup,
    private readonly filters: Filters,
    private readonly onStream: (record: StreamRecord) => void,
    env: Environment,
    runtime: Runtime,
  ) {
    this.#context = {
      sources: new Sources(config, env, runtime),
      here: config.kubernetes,
      runtime,
      memory: front.memory,
      identity: front.identity,
      onRebuilt: () => {
        for (const open of [...this.#listeners.values(), ...this.#opening.values()])
          open.reroute?.();
        this.onRebuilt?.();
      },
    };
    const own = (): Address[] =>
      [...this.#listeners.values()].flatMap(({ isDirect, address }) => (isDirect && address) || []);
    this.#direct = new Direct(config.resolver, own, front.memory, runtime);
  }

  /** The pod's own, if that is known. */
  get namespace(): string | undefined {
    return this.#namespaceOf(this.fleets);
  }

  /** The addresses that are bound, in configured order. */
  get addresses(): Address[] {
    return [...this.#listeners.values()].flatMap(({ address }) => address ?? []);
  }

  get ports(): PortView[] {
    return [...this.#listeners.values()].flatMap(({ address, filters }) =>
      address && filters ? { kind: 'listener' as const, listen: address.text, filters } : [],
    );
  }

  /**
   * Why one of the first upstreams has never had backends, if a permission is the cause. One that a
   * reload added does not count, since that reaches all the pods of a Service at once.
   */
  get refusal(): string | undefined {
    for (const fleet of this.fleets.values())
      if (fleet.refusal && this.#first.has(fleet))
        return `upstream ${fleet.name}: ${fleet.refusal}`;
    return undefined;
  }

  /** Builds the first upstreams, so that they show, and their mistakes do, before anything runs. */
  async prepare({ upstreams }: OutgoingConfig): Promise<void> {
    this.#whereabouts = await clusterNamesOf(this.config.resolver);
    this.fleets = await this.#fleetsFor(upstreams);
    for (const fleet of this.fleets.values()) this.#first.add(fleet);
  }

  async start(config: OutgoingConfig): Promise<void> {
    await this.#apply(config, this.fleets, [...this.fleets.values()]);
  }

  /** All of it takes effect, in one step with `onApplied`, or, if this throws, none. Calls must not overlap. */
  async configure(config: OutgoingConfig, onApplied: () => void): Promise<void> {
    const fleets = await this.#fleetsFor(config.upstreams);
    const added = [...fleets.values()].filter(({ name }) => !this.fleets.has(name));
    await this.#apply(config, fleets, added, onApplied);
  }

  /** From now on no listener opens, and nothing that is under way takes effect. */
  freeze(): void {
    this.#frozen = true;
  }

  async close(): Promise<void> {
    this.freeze();
    await this.front.close();
    this.#direct.close();
    for (const { filters } of this.#listeners.values()) filters?.close();
    const fleets = new Set([...this.fleets.values(), ...this.#starting]);
    await Promise.all([...fleets].map((fleet) => fleet.stop()));
    for (const { destination } of fleets) destination.connections.close();
  }

  /** The credentials' namespace is the one that a Service's bare name has. */
  #namespaceOf(fleets: ReadonlyMap<string, Fleet>): string | undefined {
    const follower = [...fleets.values()].find(({ discovery }) => discovery.home);
    return follower?.discovery.home ?? this.#whereabouts.namespace;
  }

  async #fleetsFor(upstreams: Config['upstreams']): Promise<Map<string, Fleet>> {
    await this.#context.sources.prepare(upstreams.values());
    const fleetFor = (name: string, config: Fleet['config']): Fleet => {
      const running = this.fleets.get(name);
      if (running?.runsAs(config)) return running;
      // For one that stays, this is a dry run: what it would throw later, it throws here.
      const fresh = new Fleet(name, config, this.#context);
      return running ?? fresh;
    };
    return new Map([...upstreams].map(([name, config]) => [name, fleetFor(name, config)]));
  }

  async #apply(
    config: OutgoingConfig,
    fleets: ReadonlyMap<string, Fleet>,
    added: Fleet[],
    onApplied?: () => void,
  ): Promise<void> {
    const listeners = new Map<string, OpenListener>();
    const bindings = [...bindingsOf(config.listeners)];
    try {
      // Backends first, so that the first request to get in has somewhere to go.
      this.#starting = added;
      this.#opening = listeners;
      const started = Promise.all(
        added.map((fleet) => (this.#frozen ? Promise.resolve() : fleet.start())),
      );
      await within(this.#context.runtime.clock, FIRST_ROUND_MS, started);
      for (const [index, [key, listener]] of bindings.entries()) {
        if (this.#frozen) break;
        const open = this.#listeners.get(key) ?? this.#listenerFor(listener);
        listeners.set(key, open);
        if (open.address) continue;
        open.configureRoutes(listener, fleets);
        open.address = await this.front.open(open.listener, `listeners[${index}].listen`);
      }
    } catch (error) {
      this.#drop(listeners, this.#listeners, added);
      throw error;
    } finally {
      this.#starting = [];
      this.#opening = new Map();
    }
    if (this.#frozen) {
      this.#drop(listeners, this.#listeners, added);
      return;
    }

    for (const [name, settings] of config.upstreams) {
      const fleet = mustGet(fleets, name);
      if (!fleet.runsAs(settings)) fleet.configure(settings);
    }
    for (const [key, listener] of bindings)
      mustGet(listeners, key).configureRoutes(listener, fleets);
    this.#drop(
      this.#listeners,
      listeners,
      [...this.fleets.values()].filter(({ name }) => !fleets.has(name)),
    );
    this.#listeners = listeners;
    this.fleets = fleets;
    onApplied?.();
  }

  #drop(
    listeners: ReadonlyMap<string, OpenListener>,
    kept: ReadonlyMap<string, OpenListener>,
    fleets: Fleet[],
  ): void {
    for (const [key, { listener, filters }] of listeners) {
      if (kept.has(key)) continue;
      this.front.remove(listener);
      filters?.close();
    }
    for (const fleet of fleets) void fleet.stop();
  }

  #listenerFor(config: ListenerConfig): OpenListener {
    const { front } = this;
    const { runtime } = this.#context;
    if (config.protocol === 'http') {
      let route: Chooser;
      const filters = new PortFilters(this.filters);
      const serve = (caller: Caller): void =>
        front.admission.serve(caller, route(caller.request), filters.unrouted);
      const outsideOf = (fleets: ReadonlyMap<string, Fleet>): Outside => ({
        ...this.#whereabouts,
        namespace: this.#namespaceOf(fleets),
        direct: this.#direct.to,
      });
      let hasQueues = false;
      const allowsOverlap = (): boolean => front.admission.hasRoom && !hasQueues;
      const listener = new HttpListener(config, front, { serve, allowsOverlap }, runtime);
      return {
        listener,
        filters,
        configureRoutes(next, fleets) {
          listener.secure(next);
          hasQueues = [...fleets.values()].some(({ hasQueue }) => hasQueue);
          this.isDirect = next.unknownHosts === 'direct';
          this.reroute = () =>
            void (route = createRouter(next, fleets, filters, outsideOf(fleets)));
          this.reroute();
        },
      };
    }
    const { onStream: onRecord } = this;
    if (config.protocol === 'udp') {
      let fleet: Fleet;
      return {
        listener: new UdpListener(
          config,
          { target: () => fleet, onRecord, memory: front.memory },
          runtime,
        ),
        configureRoutes: ({ upstream = '' }, fleets) => (fleet = mustGet(fleets, upstream)),
      };
    }
    const listener = new TcpListener(config, front, onRecord, runtime);
    return {
      listener,
      configureRoutes(next, fleets) {
        listener.secure(next);
        listener.routing = {
          byName: next.routes.some(({ match }) => match.host),
          route: sniRouter(next),
          destinationOf: (name) => fleets.get(name)?.destination,
        };
      },
    };
  }
}
