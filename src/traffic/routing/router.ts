import type { ListenerConfig } from '../../config/schema/listener.js';
import type { ServiceReference } from '../../config/schema/source.js';
import { hostNameOf, normalizedPath } from '../../wire/http/target.js';
import { isLoopback } from '../../wire/net/address.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Destination } from '../exchange/destination.js';
import { mustGet } from '../../support/lookup.js';
import { createRoute } from './route.js';

export type Router = (request: IncomingRequest) => Destination | undefined;

/** An upstream, with what a `Host` may call it. */
export interface Addressee {
  readonly destination: Destination;
  /** With its namespace filled in. */
  readonly service?: ServiceReference | undefined;
}

export function createRouter(
  listener: Pick<ListenerConfig, 'listen' | 'upstream' | 'routes'>,
  upstreams: ReadonlyMap<string, Addressee>,
): Router {
  const destinationOf = (name: string): Destination => mustGet(upstreams, name).destination;
  const routes = listener.routes.map((route) => createRoute(route, destinationOf));
  const unrouted = defaultRouter(listener, upstreams);
  if (routes.length === 0) return unrouted;

  return (request) => {
    const { method, host = '', target, fields } = request;
    const asked = { method, host: hostNameOf(host), path: normalizedPath(target), fields };
    return (
      routes.find(({ matches }) => matches(asked))?.destinationFor(request) ?? unrouted(request)
    );
  };
}

function defaultRouter(
  { listen, upstream }: Pick<ListenerConfig, 'listen' | 'upstream'>,
  upstreams: ReadonlyMap<string, Addressee>,
): Router {
  const own = upstream === undefined ? undefined : mustGet(upstreams, upstream).destination;
  // Beyond loopback, a listener reaches only what it names.
  if (own ?? !isLoopback(listen)) return () => own;
  const named = byHost(upstreams);
  const [only] = upstreams.size === 1 ? upstreams.values() : [];
  return ({ host = '', proxyForm }) => (only && !proxyForm ? only.destination : named(host));
}

/** The most exact spelling wins: a Service with its port, an upstream's name, a Service. */
function byHost(
  upstreams: ReadonlyMap<string, Addressee>,
): (host: string) => Destination | undefined {
  const names = new Map<string, Destination>();
  const services = new Map<string, Destination>();
  for (const [name, { service, destination }] of upstreams) {
    names.set(name.toLowerCase(), destination);
    if (!service) continue;
    const ports = typeof service.port === 'number' ? [`:${service.port}`, ''] : [''];
    for (const spelling of [service.name, `${service.name}.${service.namespace ?? ''}`]) {
      for (const port of ports)
        if (!services.has(spelling + port)) services.set(spelling + port, destination);
    }
  }
  return (host) => {
    const name = hostNameOf(host);
    const service = name.replace(/^([^.]+\.[^.]+)\.svc(\..*)?$/, '$1');
    const port = /:\d+$/.exec(host)?.[0] ?? ':80';
    return services.get(service + port) ?? names.get(name) ?? services.get(service);
  };
}
