import { routesByHost, type ListenerConfig } from '../../config/schema/listener.js';
import type { RouteConfig } from '../../config/schema/route.js';
import { at, mustGet } from '../../support/lookup.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { isLoopback, tcpAddress } from '../../wire/net/address.js';
import type { Destination } from '../exchange/destination.js';
import { forwardTo } from '../exchange/exchange.js';
import { NO_ROUTE, refusing, type Target } from '../exchange/handler.js';
import type { Filter, Setup } from '../filters/filter.js';
import type { PortFilters } from '../filters/index.js';
import { Directory, type Cluster, type DirectoryEntry, type ResolvedHost } from './directory.js';
import { isGuarded } from './guards.js';
import { chooserOf, type Chooser } from './route.js';
import { routeTable, type Route } from './table.js';

/** An upstream, with what a `Host` may call it. */
export interface RoutableUpstream extends DirectoryEntry {
  readonly destination: Destination;
}

type Upstreams = ReadonlyMap<string, RoutableUpstream>;

/** What lies beyond the upstreams. */
export interface Outside extends Cluster {
  /** The way straight to a `host[:port]`. */
  readonly direct?: (authority: string) => Target;
}

type Listener = Pick<
  ListenerConfig,
  'listen' | 'protocol' | 'upstream' | 'routes' | 'unknownHosts'
>;

const NO_SUCH_PORT = refusing({
  status: 404,
  error: 'destination_not_found',
  message: 'no upstream is for this port of the Service',
});

export function createRouter(
  listener: Listener,
  upstreams: Upstreams,
  filters: PortFilters,
  outside: Outside = {},
): Chooser {
  const chains = filters.renew(
    listener.routes,
    filterExitsOf(upstreams, (request) => router(request)),
  );
  const router = routerOf(listener, upstreams, chains, outside);
  return router;
}

/** What the filters of a port can reach, given the port's router. */
export function filterExitsOf(
  upstreams: Upstreams,
  route: Chooser,
): Pick<Setup, 'reach' | 'reroute'> {
  return {
    reach: (name) => forwardTo(mustGet(upstreams, name).destination),
    reroute: (client, context, done) => route(context.request).handle(client, context, done),
  };
}

function routerOf(
  listener: Listener,
  upstreams: Upstreams,
  chains: readonly Filter[],
  outside: Outside,
): Chooser {
  const destinationOf = (name: string): Destination => mustGet(upstreams, name).destination;
  const direct = listener.unknownHosts === 'direct' ? outside.direct : undefined;
  // Where a name that is no upstream has nowhere else to go, the cluster's domain need not be known.
  const directory = new Directory(upstreams, direct ? outside : { namespace: outside.namespace });
  const read = readerOf(listener, directory);
  const routes = listener.routes.map((config, index) => ({
    config,
    choose: chooserOf(config, at(chains, index), destinationOf),
    holdsFor: routesByHost(listener) ? conditionOf(config, directory, !!direct) : undefined,
  }));
  const targetOf = (upstream: string): Target => ({
    upstream,
    handle: forwardTo(destinationOf(upstream)),
  });
  const hosts = { directory, read };
  const unrouted = defaultRouter(listener, upstreams, read, targetOf, outside);
  const known = routeTable(routes, unrouted, hosts);
  if (!direct) return known;

  const unknown = routeTable(
    routes.filter(({ config }) => !isDefault(config)),
    ({ host = '' }) => direct(host),
    { ...hosts, leadsOutside: true },
  );
  return (request) => {
    const naming = request.proxyForm ? read(request) : undefined;
    const isKnown = !naming || naming.upstream !== undefined || naming.isUndecided === true;
    return (isKnown ? known : unknown)(request);
  };
}

/** A request that names only the sidecar's own address is for the listener's upstream. */
function readerOf(
  listener: Listener,
  directory: Directory,
): (request: IncomingRequest) => ResolvedHost {
  const { listen, upstream } = listener;
  const only = routesByHost(listener) ? directory.only : undefined;
  const implied = only ?? (isLoopback(listen) ? upstream : undefined);
  return ({ host = '', proxyForm }) => {
    if (proxyForm) return directory.read(host);
    const naming = directory.read(host, undefined, listen.port);
    if (implied === undefined || naming.upstream !== undefined) return naming;
    // A sole upstream gets the request whatever its port, and so must the routes that guard it.
    const isAtOtherPort = only !== undefined && naming.port !== undefined;
    const isImplied = isAtOtherPort || isLoopback(tcpAddress(naming.host, 0));
    return isImplied ? directory.of(implied, naming.host) : naming;
  };
}

function defaultRouter(
  { listen, upstream }: Listener,
  upstreams: Upstreams,
  read: (request: IncomingRequest) => ResolvedHost,
  targetOf: (upstream: string) => Target,
  { direct }: Outside,
): Chooser {
  const own = upstream === undefined ? undefined : targetOf(upstream);
  // Beyond loopback, a listener reaches only what it names.
  if (own ?? !isLoopback(listen)) return () => own ?? NO_ROUTE;
  const targets = new Map(Array.from(upstreams.keys(), (name) => [name, targetOf(name)]));
  const [only] = targets.size === 1 ? targets.values() : [];
  const byHost: Chooser = (request) => {
    const { upstream: name, service = '', port, isUndecided } = read(request);
    if (name !== undefined) return mustGet(targets, name);
    if (port === undefined) return NO_ROUTE;
    // The Service's own address leads to the right port, whichever that is.
    return (isUndecided ? direct?.(`${service}.svc:${port}`) : undefined) ?? NO_SUCH_PORT;
  };
  return (request) => (only && !request.proxyForm ? only : byHost(request));
}

/** A proxy carries all of an app's calls, so a route with no `match` is only for its own upstreams. */
function conditionOf(
  route: RouteConfig,
  directory: Directory,
  isProxy: boolean,
): Route['holdsFor'] {
  const isForPort = portTestOf(route, directory);
  if (!isProxy || !isDefault(route)) return isForPort;
  return (naming) =>
    (naming.upstream === undefined || route.weights.has(naming.upstream)) &&
    (isForPort?.(naming) ?? true);
}

/**
 * A split, or a route for all of a host, is for the ports of the upstreams that it leads to. Any
 * other route has chosen its requests by more than their Service, and may lead them where it likes.
 */
function portTestOf(route: RouteConfig, directory: Directory): Route['holdsFor'] {
  if (route.weights.size === 1 && narrows(route)) return undefined;
  const byService = new Map<string, string[]>();
  for (const upstream of route.weights.keys()) {
    const service = directory.serviceBehind(upstream);
    if (service) byService.set(service, [...(byService.get(service) ?? []), upstream]);
  }
  if (byService.size === 0) return undefined;
  // A port that may be the upstream's must not be a way around its guards.
  const hasGuards = isGuarded(route);
  return ({ service = '', port, isUndecided }) =>
    port === undefined ||
    (isUndecided === true && hasGuards) ||
    (byService.get(service)?.some((upstream) => directory.takes(upstream, port)) ?? true);
}

/** It forwards whatever is left, as the listener's `upstream` does. */
function isDefault(route: RouteConfig): boolean {
  return route.weights.size > 0 && !route.match.host && !narrows(route);
}

function narrows({
  match: { prefix = '/', exact, regex, methods, model, headers },
}: RouteConfig): boolean {
  return prefix !== '/' || headers.size > 0 || (exact ?? regex ?? methods ?? model) !== undefined;
}
