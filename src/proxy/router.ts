import type { ListenerConfig, RouteConfig } from '../config/schema/listener.js';
import type { ServiceReference } from '../config/schema/upstream.js';
import { hostNameOf, normalizedPath } from '../http/target.js';
import { isLoopback } from '../net/address.js';
import type { IncomingRequest } from './caller.js';

type Routable = Pick<IncomingRequest, 'method' | 'target' | 'host' | 'proxyForm'>;

/** Gives the name of a request's upstream. */
export type Router = (request: Routable) => string | undefined;

/** An upstream, with what a `Host` may call it. */
export interface Addressee {
  readonly name: string;
  /** With its namespace filled in. */
  readonly service?: ServiceReference | undefined;
}

export function createRouter(
  listener: Pick<ListenerConfig, 'listen' | 'upstream' | 'routes'>,
  upstreams: readonly Addressee[],
): Router {
  const routes = listener.routes.map(({ match, upstream }) => ({ upstream, test: matcher(match) }));
  const named = byHost(upstreams);
  const only = upstreams.length === 1 ? upstreams[0]?.name : undefined;
  // Beyond loopback, a listener reaches only what it names.
  const local = isLoopback(listener.listen);

  return (request) => {
    if (routes.length > 0) {
      const host = hostNameOf(request.host ?? '');
      const path = normalizedPath(request.target);
      const route = routes.find(({ test }) => test(request.method, host, path));
      if (route) return route.upstream;
    }
    if (listener.upstream !== undefined || !local) return listener.upstream;
    return named(request.host ?? '') ?? (request.proxyForm ? undefined : only);
  };
}

type Matcher = (method: string, host: string, path: string) => boolean;

function matcher(match: RouteConfig['match']): Matcher {
  const wantedHost = match.host && hostNameOf(match.host);
  const exact = match.exact && normalizedPath(match.exact);
  const prefix = match.prefix && normalizedPath(match.prefix).replace(/\/$/, '');
  return (method, host, path) =>
    (wantedHost === undefined || host === wantedHost) &&
    (match.methods?.includes(method) ?? true) &&
    (exact === undefined || path === exact) &&
    (!prefix || path === prefix || path.startsWith(`${prefix}/`)) &&
    (match.regex?.test(path) ?? true);
}

/** The most exact spelling wins: a Service with its port, an upstream's name, a Service. */
function byHost(upstreams: readonly Addressee[]): (host: string) => string | undefined {
  const names = new Map(upstreams.map(({ name }) => [name.toLowerCase(), name]));
  const services = new Map<string, string>();
  for (const { name, service } of upstreams) {
    if (!service) continue;
    const ports = typeof service.port === 'number' ? [`:${service.port}`, ''] : [''];
    for (const spelling of [service.name, `${service.name}.${service.namespace ?? ''}`]) {
      for (const port of ports)
        if (!services.has(spelling + port)) services.set(spelling + port, name);
    }
  }
  return (host) => {
    const name = hostNameOf(host);
    const service = name.replace(/^([^.]+\.[^.]+)\.svc(\..*)?$/, '$1');
    const port = /:\d+$/.exec(host)?.[0] ?? ':80';
    return services.get(service + port) ?? names.get(name) ?? services.get(service);
  };
}
