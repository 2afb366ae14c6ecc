import type { ListenerConfig } from '../../config/schema/listener.js';
import type { ServiceReference } from '../../config/schema/source.js';
import { hostNameOf } from '../../wire/http/target.js';
import { isLoopback } from '../../wire/net/address.js';
import type { Destination } from '../exchange/destination.js';
import { forwardTo } from '../exchange/exchange.js';
import { NO_ROUTE, type Target } from '../exchange/handler.js';
import type { Setup } from '../filters/filter.js';
import type { PortFilters } from '../filters/index.js';
import { at, mustGet } from '../../support/lookup.js';
import { chooserOf, type Chooser } from './route.js';
import { routeTable } from './table.js';

/** An upstream, with what a `Host` may call it. */
export interface Addressee {
  readonly destination: Destination;
  /** With its namespace filled in. */
  readonly service?: ServiceReference | undefined;
}

type Upstreams = ReadonlyMap<string, Addressee>;

export function createRouter(
  listener: Pick<ListenerConfig, 'listen' | 'upstream' | 'routes'>,
  upstreams: Upstreams,
  filters: PortFilters,
): Chooser {
  const destinationOf = (name: string): Destination => mustGet(upstreams, name).destination;
  const chains = filters.renew(listener.routes, reachOf(upstreams));
  const routes = listener.routes.map((config, index) => ({
    config,
    choose: chooserOf(config, at(chains, index), destinationOf),
  }));
  const targetOf = (upstream: string): Target => ({
    upstream,
    handle: forwardTo(destinationOf(upstream)),
  });
  return routeTable(routes, defaultRouter(listener, upstreams, targetOf));
}

export function reachOf(upstreams: Upstreams): Setup['reach'] {
  return (name) => forwardTo(mustGet(upstreams, name).destination);
}

function defaultRouter(
  { listen, upstream }: Pick<ListenerConfig, 'listen' | 'upstream'>,
  upstreams: Upstreams,
  targetOf: (upstream: string) => Target,
): Chooser {
  const own = upstream === undefined ? undefined : targetOf(upstream);
  // Beyond loopback, a listener reaches only what it names.
  if (own ?? !isLoopback(listen)) return () => own ?? NO_ROUTE;
  const named = byHost(upstreams, targetOf);
  const [only] = upstreams.size === 1 ? Array.from(upstreams.keys(), targetOf) : [];
  return ({ host = '', proxyForm }) => (only && !proxyForm ? only : (named(host) ?? NO_ROUTE));
}

/** The most exact spelling wins: a Service with its port, an upstream's name, a Service. */
export function byHost(
  upstreams: Upstreams,
  targetOf: (upstream: string) => Target,
): (host: string) => Target | undefined {
  const names = new Map<string, Target>();
  const services = new Map<string, Target>();
  for (const [name, { service }] of upstreams) {
    const target = targetOf(name);
    names.set(name.toLowerCase(), target);
    if (!service) continue;
    const ports = typeof service.port === 'number' ? [`:${service.port}`, ''] : [''];
    for (const spelling of [service.name, `${service.name}.${service.namespace ?? ''}`]) {
      for (const port of ports)
        if (!services.has(spelling + port)) services.set(spelling + port, target);
    }
  }
  return (host) => {
    const name = hostNameOf(host);
    const service = name.replace(/^([^.]+\.[^.]+)\.svc(\..*)?$/, '$1');
    const port = /:\d+$/.exec(host)?.[0] ?? ':80';
    return services.get(service + port) ?? names.get(name) ?? services.get(service);
  };
}
