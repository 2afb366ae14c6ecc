import type { ListenerConfig } from '../../config/schema/listener.js';
import type { ServiceReference } from '../../config/schema/source.js';
import { hostNameOf } from '../../wire/http/target.js';
import { isLoopback } from '../../wire/net/address.js';
import type { Destination } from '../exchange/destination.js';
import type { ExchangeContext } from '../exchange/exchange.js';
import { forwardTo } from '../exchange/forward.js';
import { NO_ROUTE, type Handler, type Target } from '../exchange/handler.js';
import type { FilterContext } from '../filters/filter.js';
import type { PortFilters } from '../filters/index.js';
import { ByteAllowance } from '../../support/byte-allowance.js';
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
  context: ExchangeContext,
): Chooser {
  const destinationOf = (name: string): Destination => mustGet(upstreams, name).destination;
  const forward = (destination: Destination): Handler => forwardTo(destination, context);
  const chains = filters.renew(listener.routes, surroundingsOf(upstreams, context));
  const routes = listener.routes.map((config, index) => ({
    config,
    choose: chooserOf(config, at(chains, index), destinationOf, forward),
  }));
  const targetOf = (upstream: string): Target => ({
    upstream,
    handle: forward(destinationOf(upstream)),
  });
  return routeTable(routes, defaultRouter(listener, upstreams, targetOf));
}

/** What filters need of a port. Their own requests hold none of the memory that clients share. */
export function surroundingsOf(
  upstreams: Upstreams,
  context: ExchangeContext,
): Pick<FilterContext, 'reach' | 'clientIdleMs'> {
  const apart = { ...context, allowance: new ByteAllowance(0) };
  return {
    clientIdleMs: context.clientIdleMs,
    reach: (name) => forwardTo(mustGet(upstreams, name).destination, apart),
  };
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
