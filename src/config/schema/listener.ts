import type { Environment } from '../../support/runtime.js';
import { isLoopback, type Address } from '../../wire/net/address.js';
import {
  boolean,
  delay,
  duration,
  integer,
  oneOf,
  range,
  size,
  socketListenAddress,
  upstreamName,
} from '../formats.js';
import { refuse } from '../mistake.js';
import { derived, never, withRules, type Rule } from '../rules.js';
import { list, oneOrMore, optional, refine, section, setting, type Infer } from '../shape.js';
import { FILTER_NAMES } from './filters/index.js';
import { portMtls, type MtlsMode } from './identity.js';
import { route, type FilteredRoute, type RouteConfig } from './route.js';
import { serverTls } from './tls.js';

export const DEFAULT_LISTEN = '127.0.0.1:7140';

/** The default of `unknownHosts` for the listeners that route by `Host`. */
export const UNKNOWN_HOSTS = 'PLIMSOLL_UNKNOWN_HOSTS';

export const trustedProxies = setting(
  oneOrMore(range, true),
  [],
  "Peers that are believed about a client's address.",
);

interface SecuredPort {
  readonly tls: unknown;
  readonly mtls: MtlsMode | undefined;
  readonly routes: readonly FilteredRoute[];
}

/** The rules on `mtls` that a listener and an inbound entry share. */
export const MTLS_RULES: Rule<SecuredPort>[] = [
  never((it) => it.mtls && it.tls, 'cannot go with tls', 'mtls'),
  (it, mistakes) => {
    for (const [index, { access }] of it.mtls ? [] : it.routes.entries())
      if (access?.callers)
        mistakes.add(
          'needs mtls on this port, or no caller could pass',
          'routes',
          index,
          'access',
          'callers',
        );
  },
];

const udp = section({
  idle: setting(duration, '30s', 'Silence after which a session ends.'),
  responses: optional(
    integer(1, 1000),
    'Replies to each datagram, as 1 for DNS. A session ends once they have come.',
  ),
  sessions: setting(integer(1, 1e6), 4096, 'Sessions at once; beyond it, the quietest ends.'),
});

const settings = section({
  listen: setting(socketListenAddress, DEFAULT_LISTEN, 'Where the app sends its traffic.'),
  protocol: setting(
    oneOf('http', 'tcp', 'udp'),
    'http',
    '`http` is HTTP/1.1 and HTTP/2 on one port.',
  ),
  upstream: optional(upstreamName, 'Takes all that matches no route.'),
  routes: setting(list(route), [], 'The first match wins. With `tcp`, they match `host` by SNI.'),
  unknownHosts: optional(
    oneOf('refuse', 'direct'),
    'For a request in proxy form whose host is no upstream: 404, or straight there. On loopback only. Default: `refuse`.',
  ),
  tls: optional(serverTls, 'Terminates TLS. Of a list, the certificate is chosen by SNI.'),
  mtls: portMtls,
  trustedProxies,
  proxyProtocol: setting(boolean, false, 'Each connection begins with a PROXY header, v1 or v2.'),
  udp: setting(udp, {}, "For `udp`: a client's datagrams stay on one backend, as a session."),
});

export const listener = withRules(
  derived(settings, {
    upstream: (it, { upstreams }) =>
      it.upstream ??
      (it.protocol !== 'http' &&
      upstreams.length === 1 &&
      isLoopback(it.listen) &&
      !it.routes.length
        ? upstreams[0]
        : undefined),
    unknownHosts: (it, { env = {} }) =>
      it.unknownHosts ?? (routesByHost(it) ? defaultForUnknownHosts(env) : 'refuse'),
  }),
  (it, mistakes) => {
    if (it.protocol === 'http' || it.upstream || it.routes.length > 0) return;
    mistakes.add(`is required with protocol: ${it.protocol}`, 'upstream');
  },
  never((it) => it.protocol === 'udp' && it.routes.length > 0, 'cannot go with udp', 'routes'),
  (it, mistakes) => {
    for (const [index, each] of it.protocol === 'tcp' ? it.routes.entries() : [])
      if (needsHttp(each))
        mistakes.add(
          'needs protocol: http for all but match.host, upstream, split and access.callers',
          'routes',
          index,
        );
  },
  never(
    (it) => it.protocol === 'http' && !isLoopback(it.listen) && !it.upstream && !it.routes.length,
    'a listener beyond loopback must set upstream or routes in the file',
    'listen',
  ),
  never(
    (it) => it.unknownHosts === 'direct' && !isLoopback(it.listen),
    'direct needs a listener on loopback, or it would be an open proxy',
    'unknownHosts',
  ),
  never(
    (it) => it.unknownHosts === 'direct' && it.protocol !== 'http',
    'direct needs protocol: http',
    'unknownHosts',
  ),
  never(
    (it) => it.protocol === 'udp' && it.listen.path,
    'cannot be a Unix socket with protocol: udp',
    'listen',
  ),
  never((it) => it.protocol === 'udp' && it.tls, 'cannot go with protocol: udp', 'tls'),
  never((it) => it.protocol === 'udp' && it.mtls, 'cannot go with protocol: udp', 'mtls'),
  ...MTLS_RULES,
  never(
    (it) => it.protocol === 'udp' && it.proxyProtocol,
    'cannot go with protocol: udp',
    'proxyProtocol',
  ),
  never(
    (it) => it.protocol !== 'udp' && it.proxyProtocol && it.trustedProxies.length === 0,
    'needs trustedProxies, the peers whose header is believed',
    'proxyProtocol',
  ),
);

/** Whether a request's `Host` chooses its upstream. */
export function routesByHost(it: {
  readonly listen: Address;
  readonly protocol: string;
  readonly upstream?: string | undefined;
}): boolean {
  return it.protocol === 'http' && it.upstream === undefined && isLoopback(it.listen);
}

/** The app has no identity of its own to show. */
export function admitsApp(it: { readonly mtls: MtlsMode | undefined }): boolean {
  return it.mtls !== 'required';
}

function defaultForUnknownHosts(env: Environment): 'refuse' | 'direct' {
  const value = env[UNKNOWN_HOSTS] ?? '';
  if (value === 'direct' || value === 'refuse') return value;
  return value ? refuse(`${UNKNOWN_HOSTS} must be refuse or direct`) : 'refuse';
}

function needsHttp({ match, timeouts, retry, ...rest }: RouteConfig): boolean {
  const { prefix, exact, regex, methods, model, headers } = match;
  const others = [rest.name, prefix, exact, regex, methods, model, ...headers.keys()];
  const overrides = [...Object.values(timeouts), ...Object.values(retry), rest.hedge];
  const filters = FILTER_NAMES.filter((name) => name !== 'access').map((name) => rest[name]);
  const access = [rest.access?.allow, rest.access?.deny[0], rest.access?.methods];
  return [...others, ...overrides, ...filters, ...access].some((value) => value !== undefined);
}

/** Listeners by the address that each binds. Those with port 0 are told apart by their order. */
export function bindingsOf(listeners: readonly ListenerConfig[]): Map<string, ListenerConfig> {
  const bindings = new Map<string, ListenerConfig>();
  for (const each of listeners) {
    let key = `${each.protocol === 'udp' ? 'udp' : 'tcp'} ${each.listen.text}`;
    while (bindings.has(key)) key += '+';
    bindings.set(key, each);
  }
  return bindings;
}

/** An idle sidecar already uses over half of this. */
const MIN_MEMORY_BYTES = 128 * 2 ** 20;

const memory = refine(size, (bytes) =>
  bytes >= MIN_MEMORY_BYTES ? bytes : refuse('must be at least 128MiB'),
);

export const limits = section({
  memory: optional(
    memory,
    "The sidecar's resident memory. Default: its container's limit, if it has one.",
  ),
  connections: setting(integer(1, 1e6), 10_000, 'Open client connections; beyond it, 503.'),
  inFlight: setting(integer(1, 1e6), 10_000, 'Requests and tunnels in flight; more must wait.'),
  waiting: setting(integer(0, 1e6), 1000, 'Requests that wait for their turn; beyond it, 503.'),
  waitTimeout: setting(duration, '1s', 'How long a request waits for its turn; then 503.'),
  headTimeout: setting(duration, '10s', "Time for a request's headers to arrive; then 408."),
  clientIdle: setting(
    duration,
    '1h',
    'How long a client may stay idle or leave a response unread.',
  ),
  halfCloseGrace: setting(
    delay,
    '2s',
    'How long a client that sent FIN waits for a response to begin.',
  ),
});

export type ListenerConfig = Infer<typeof listener>;
export type UdpConfig = Infer<typeof udp>;
export type LimitsConfig = Infer<typeof limits>;
