// Where a configuration expects the app, and where the app finds its upstreams. Whatever depends on
// one of the pod's variables is left out.
import { whereKnown } from '../config/partial-values.js';
import type { Config } from '../config/schema/index.js';
import { admitsApp, routesByHost, UNKNOWN_HOSTS } from '../config/schema/listener.js';
import { portsOf } from '../config/schema/relations.js';
import { UPSTREAM_PORTS } from '../config/schema/wired.js';
import { addressOfUrl, isLoopback, type Address } from '../wire/net/address.js';

/** The first of the ports that `--wire` opens for upstreams with no listener of their own. */
const FIRST_PORT = 7200;

export interface Inbound {
  readonly listen: number;
  readonly app: number | undefined;
}

export interface AppPort {
  readonly setting: string;
  readonly port: number;
}

function localPort(read: () => Address | undefined): number | undefined {
  const address = whereKnown(read);
  return address && address.port > 0 && isLoopback(address) ? address.port : undefined;
}

export function inboundOf({ inbound }: Config): Inbound[] {
  return inbound
    .map((entry) => ({ listen: entry.listen.port, app: localPort(() => entry.app) }))
    .filter(({ listen }) => listen !== 0);
}

export function appPortsOf(config: Config): AppPort[] {
  const target = localPort(() => config.readiness.target && addressOfUrl(config.readiness.target));
  return [
    { setting: 'readiness.target', port: target },
    ...config.inbound.map((entry, index) => ({
      setting: `inbound[${index}].app`,
      port: localPort(() => entry.app),
    })),
  ].filter((each): each is AppPort => each.port !== undefined);
}

/** The listeners by which an app can call its upstreams. */
export interface AppListeners {
  /** Each upstream, with the URL of the listener that leads to it alone, if there is one. */
  readonly urls: ReadonlyMap<string, string | undefined>;
  /** The URL of a listener that leads to several, which can be a proxy. */
  readonly shared: string | undefined;
  /** Whether that listener goes by `Host`, so that each upstream can be given a port beside it. */
  readonly isByHost: boolean;
  /** The ports that the configuration has for the sidecar or the app. */
  readonly taken: readonly number[];
}

export function appListenersOf(config: Config): AppListeners {
  const names = [...config.upstreams.keys()];
  const listeners = (whereKnown(() => [...config.listeners]) ?? []).flatMap(
    (listener) =>
      whereKnown(() => {
        if (!admitsApp(listener)) return undefined;
        const { listen, protocol, tls, upstream } = listener;
        const scheme = tls && protocol === 'http' ? 'https' : protocol;
        const host = isLoopback(listen) ? listen.text : `127.0.0.1:${listen.port}`;
        const only = upstream ?? (names.length === 1 ? names[0] : undefined);
        const isByHost = routesByHost(listener);
        return listen.port > 0 ? { url: `${scheme}://${host}`, only, isByHost } : undefined;
      }) ?? [],
  );
  const shared = listeners.find(({ url, only }) => only === undefined && url.startsWith('http:'));
  return {
    urls: new Map(names.map((name) => [name, listeners.find(({ only }) => only === name)?.url])),
    shared: shared?.url,
    isByHost: shared?.isByHost ?? false,
    taken: [...portsOf(config).map(({ address }) => address), ...appPortsOf(config)].map(
      ({ port }) => port,
    ),
  };
}

/**
 * The variables that `--wire` sets. The app gets `NAME_URL` and `NAME_ADDR` as in the chart, and
 * `http_proxy` where upstreams share a listener. The sidecar gets those that open the matching
 * listeners. `podPorts` are in use by the pod's containers, and are avoided.
 */
export function variablesOf(
  { urls, shared, isByHost, taken }: AppListeners,
  podPorts: readonly number[] = [],
): Record<'app' | 'sidecar', Map<string, string>> {
  const [app, sidecar] = [new Map<string, string>(), new Map<string, string>()];
  const added: string[] = [];
  let port = FIRST_PORT - 1;
  const addListener = (upstream: string): string => {
    do port++;
    while (taken.includes(port) || podPorts.includes(port));
    added.push(`${upstream}=${port}`);
    return `http://127.0.0.1:${port}`;
  };
  const stemOf = (name: string): string => name.replace(/\W/g, '_').toUpperCase();
  // If two upstreams map to one variable name, the one that has a listener keeps it.
  const owned = new Set([...urls].flatMap(([name, url]) => (url ? [stemOf(name)] : [])));
  for (const [name, own] of urls) {
    const stem = stemOf(name);
    // Kubernetes before 1.32 refuses a variable that begins with a digit.
    const mayAdd = isByHost && !owned.has(stem) && !/^\d/.test(stem);
    const url = own ?? (mayAdd ? addListener(name) : undefined);
    if (url === undefined) continue;
    owned.add(stem);
    app.set(`${stem}_URL`, url).set(`${stem}_ADDR`, url.replace(/^\w+:\/\//, ''));
  }
  if (added.length > 0) sidecar.set(UPSTREAM_PORTS, added.join(','));

  if (shared === undefined || [...urls.values()].every(Boolean)) return { app, sidecar };
  // The app's calls to its other listeners must not go round by the proxy.
  const hosts = [...urls.values()].flatMap((url) => /\/\/([\d.]+):/.exec(url ?? '')?.[1] ?? []);
  const exempt = [...new Set(['localhost', '127.0.0.1', '::1', ...hosts])].join(',');
  for (const [name, value] of Object.entries({ http_proxy: shared, no_proxy: exempt }))
    app.set(name, value).set(name.toUpperCase(), value);
  if (isByHost) sidecar.set(UNKNOWN_HOSTS, 'direct');
  return { app, sidecar };
}
