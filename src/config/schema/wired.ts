// The listeners that `inject --wire` adds to a configuration. It leaves the user's file as it is,
// and passes them in a variable of the sidecar's container.
import type { Environment } from '../../support/runtime.js';
import { tcpAddress } from '../../wire/net/address.js';
import { refuse } from '../mistake.js';
import { admitsApp, routesByHost, type ListenerConfig } from './listener.js';
import type { RouteConfig } from './route.js';
import type { UpstreamConfig } from './upstream.js';

/** `NAME=PORT,…`: a loopback listener for each of these upstreams. */
export const UPSTREAM_PORTS = 'PLIMSOLL_UPSTREAM_PORTS';

type Upstreams = ReadonlyMap<string, UpstreamConfig>;

/** An upstream that a reload has taken out loses its port. */
export function withUpstreamPorts(
  listeners: readonly ListenerConfig[],
  upstreamsOf: () => Upstreams,
  env: Environment,
): readonly ListenerConfig[] {
  const entries = env[UPSTREAM_PORTS];
  const shared = entries && listeners.find((it) => routesByHost(it) && !it.tls && admitsApp(it));
  if (!shared) return listeners;
  const upstreams = upstreamsOf();
  const own = entries.split(',').flatMap((entry): ListenerConfig[] => {
    const [, upstream = '', digits] = /^(.+)=([1-9]\d*)$/.exec(entry.trim()) ?? [];
    const port = Number(digits);
    if (!(port <= 65535)) refuse(`${UPSTREAM_PORTS} takes NAME=PORT,NAME=PORT`);
    if (!upstreams.has(upstream)) return [];
    const routes = routesFor(upstream, shared.routes, upstreams);
    const listen = tcpAddress('127.0.0.1', port);
    return [{ ...shared, listen, upstream, routes, unknownHosts: 'refuse' }];
  });
  return [...listeners, ...own];
}

/**
 * The routes that apply on this upstream's own port. Routes with a `host` are all kept, since the
 * router decides whether that names the upstream.
 */
function routesFor(
  upstream: string,
  routes: readonly RouteConfig[],
  upstreams: Upstreams,
): RouteConfig[] {
  const namesOf = (name: string): string[] => [name, upstreams.get(name)?.service?.name ?? name];
  // As in the chart: a canary's own port leads to the canary alone.
  const isCanaryIn = ({ weights }: RouteConfig): boolean =>
    weights.size > 1 &&
    namesOf(upstream).some(
      (name) =>
        name.includes('canary') ||
        [...weights.keys()]
          .filter((other) => other !== upstream)
          .some((other) => namesOf(other).some((stem) => name.startsWith(`${stem}-`))),
    );
  const hasHost = ({ match }: RouteConfig): boolean => match.host?.includes('*') === false;
  const peers = new Set([upstream]);
  for (const route of routes)
    if (!hasHost(route) && route.weights.has(upstream) && !isCanaryIn(route))
      for (const name of route.weights.keys()) peers.add(name);
  return routes.filter(
    (route) => hasHost(route) || [...route.weights.keys()].every((name) => peers.has(name)),
  );
}
