import type { FilterName, SettingsOf } from '../../config/schema/filters/index.js';
import type { FilteredRoute } from '../../config/schema/route.js';
import { at, increment, mustGet } from '../../support/lookup.js';
import { fingerprintOf } from '../../support/renewable.js';
import type { Runtime } from '../../support/runtime.js';
import type { Handler } from '../exchange/context.js';
import { RouteCounts } from '../exchange/route-counts.js';
import type { CacheStore } from './cache/store.js';
import type { CreateFilter, Filter, Setup } from './filter.js';

/** In the order in which a request meets them. Each is loaded only when a route has it. */
const MODULES: { [N in FilterName]: () => Promise<{ create: CreateFilter<SettingsOf<N>> }> } = {
  responseHeaders: () => import('./response-headers.js'),
  errors: () => import('./errors.js'),
  internal: () => import('./internal.js'),
  requestHeaders: () => import('./request-headers.js'),
  access: () => import('./access.js'),
  cors: () => import('./cors.js'),
  rateLimit: () => import('./rate-limit.js'),
  concurrency: () => import('./concurrency.js'),
  maxBody: () => import('./max-body.js'),
  signedLink: () => import('./signed-link/index.js'),
  auth: () => import('./auth/index.js'),
  bandwidth: () => import('./bandwidth/index.js'),
  buffer: () => import('./buffer.js'),
  compress: () => import('./compress/index.js'),
  accel: () => import('./accel.js'),
  rewrite: () => import('./rewrite.js'),
  mirror: () => import('./mirror.js'),
  cache: () => import('./cache/index.js'),
  respond: () => import('./respond.js'),
  files: () => import('./files/index.js'),
};

const ORDER = Object.keys(MODULES) as FilterName[];

/** What the filters of all ports share. */
export class Filters {
  /** By filter, and then by event. */
  readonly events = new Map<string, Map<string, number>>();
  readonly #loaded = new Map<FilterName, CreateFilter<never>>();

  constructor(
    readonly store: CacheStore,
    readonly runtime: Runtime,
  ) {}

  /** Loads what these routes need. Only then can their filters be made. */
  async prepare(routes: readonly FilteredRoute[]): Promise<void> {
    for (const name of ORDER)
      if (routes.some((route) => route[name]))
        this.#loaded.set(name, (await MODULES[name]()).create);
  }

  create(name: FilterName, setup: Omit<Setup, keyof Runtime | 'store' | 'count'>): Filter {
    const events = this.events.get(name) ?? new Map<string, number>();
    this.events.set(name, events);
    return mustGet(this.#loaded, name)(setup.route[name] as never, {
      ...this.runtime,
      ...setup,
      store: this.store,
      count: (event) => increment(events, event),
    });
  }
}

interface Kept {
  readonly state: unknown;
  readonly close: () => void;
}

/** The filters of one port, with the state that they keep from one configuration to the next. */
export class PortFilters {
  routes: readonly { readonly route: FilteredRoute; readonly counts: RouteCounts }[] = [];
  /** Counts the requests that no route takes. A port with no routes has none. */
  unrouted: RouteCounts | undefined;
  #kept = new Map<string, Kept>();

  constructor(private readonly filters: Filters) {}

  /** Gives all the filters of each route as one. State that none of them asks for is closed. */
  renew(routes: readonly Setup['route'][], ways: Pick<Setup, 'reach' | 'reroute'>): Filter[] {
    const [before, kept] = [this.#kept, new Map<string, Kept>()];
    const keeper =
      (name: string, { match }: FilteredRoute): Setup['keep'] =>
      <T>(settings: unknown, create: () => T, close?: (state: T) => void): T => {
        const key = fingerprintOf([name, match, settings]);
        const old = before.get(key) ?? kept.get(key);
        const state = old ? (old.state as T) : create();
        kept.set(key, { state, close: () => close?.(state) });
        return state;
      };

    this.unrouted = routes.length > 0 ? (this.unrouted ?? new RouteCounts()) : undefined;
    this.routes = routes.map((route) => {
      // An internal route and a public one with the same match count apart.
      const settings = [route.name, route.internal];
      const counts = keeper('counts', route)(settings, () => new RouteCounts(route.name));
      return { route, counts };
    });
    const chains = routes.map((route, index): Filter => {
      const { counts } = at(this.routes, index);
      const chain = ORDER.filter((name) => route[name]).map((name) =>
        this.filters.create(name, { ...ways, route, keep: keeper(name, route) }),
      );
      return (last) => {
        const first = chain.reduceRight((next, filter) => filter(guarded(next)), last);
        return (client, context, done) => {
          context.route ??= counts;
          first(client, context, done);
        };
      };
    });
    for (const [key, { close }] of before) if (!kept.has(key)) close();
    // The new filters' closures keep `before` alive, so without this each configuration would
    // retain all earlier ones.
    before.clear();
    this.#kept = kept;
    return chains;
  }

  close(): void {
    for (const { close } of this.#kept.values()) close();
    this.#kept.clear();
  }
}

/** A filter's `done` is then called whatever the steps behind it throw. */
function guarded(next: Handler): Handler {
  return (client, context, done) => context.run(next, client, done);
}
