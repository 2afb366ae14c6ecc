import type { InboundConfig } from '../config/schema/report.js';
import type { PortView } from '../observe/status/routes.js';
import type { Inbound } from '../pod/report/inbound.js';
import { at, mustGet } from '../support/lookup.js';
import type { Runtime } from '../support/runtime.js';
import { PortFilters, type Filters } from '../traffic/filters/index.js';
import type { ListenerGroup } from '../traffic/listen/front.js';
import { HttpListener } from '../traffic/listen/http-listener.js';
import { Directory } from '../traffic/routing/directory.js';
import type { Chooser } from '../traffic/routing/route.js';
import { filterExitsOf, type RoutableUpstream } from '../traffic/routing/router.js';
import type { Caller } from '../wire/http/caller.js';
import type { Address } from '../wire/net/address.js';

/** The traffic that comes in to the app: the ports of the inbound entries, and their routes. */
export class Incoming {
  readonly #filters: readonly PortFilters[];
  readonly #listeners: readonly HttpListener[];
  #routers: readonly Chooser[] = [];

  constructor(
    private readonly entries: readonly Inbound[],
    private readonly front: ListenerGroup,
    filters: Filters,
    runtime: Runtime,
  ) {
    this.#filters = entries.map(() => new PortFilters(filters));
    this.#listeners = entries.map((entry, index) => {
      const own = at(this.#filters, index);
      const serve = (caller: Caller): void =>
        entry.serve(caller, front.admission, at(this.#routers, index), own.unrouted);
      const allowsOverlap = (): boolean => front.admission.hasRoom && !entry.config.maxInFlight;
      return new HttpListener(entry.config, front, { serve, allowsOverlap }, runtime);
    });
  }

  get ports(): PortView[] {
    return this.entries.map(({ config }, index) => ({
      kind: 'inbound',
      listen: config.listen.text,
      filters: at(this.#filters, index),
    }));
  }

  /** Called before `open`, and whenever the routes or an upstream's destination have changed. */
  configureRoutes(
    configs: readonly InboundConfig[],
    upstreams: ReadonlyMap<string, RoutableUpstream>,
    namespace: string | undefined,
  ): void {
    // A caller's Host means this pod, whatever its upstreams are called.
    const directory = new Directory(new Map(), { namespace });
    this.#routers = this.entries.map((entry, index) => {
      const { routes, mtls } = at(configs, index);
      at(this.#listeners, index).secure({ routes, mtls });
      const ways = filterExitsOf(upstreams, (request) => router(request));
      const filters = at(this.#filters, index).renew(routes, ways);
      const router = entry.routerOf(
        routes,
        filters,
        directory,
        (name) => mustGet(upstreams, name).destination,
      );
      return router;
    });
  }

  async open(): Promise<Address[]> {
    const addresses: Address[] = [];
    for (const [index, listener] of this.#listeners.entries())
      addresses.push(await this.front.open(listener, `inbound[${index}].listen`));
    return addresses;
  }

  async close(): Promise<void> {
    await this.front.close();
    for (const filters of this.#filters) filters.close();
  }
}
