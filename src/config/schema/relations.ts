// The rules that hold between the top-level sections.
import type { Address } from '../../wire/net/address.js';
import { formatPath, type Collector, type Path } from '../mistake.js';
import { withSettings, whereKnown } from '../partial-values.js';
import { routesByHost, type ListenerConfig } from './listener.js';
import type { ServiceReference } from './source.js';
import type { UpstreamConfig } from './upstream.js';

interface Listening {
  readonly listen: Address;
}

/** The sections that these rules read. */
interface Sections {
  readonly probes: Listening;
  readonly admin: Listening;
  readonly report: { readonly haproxyListen: Address | undefined };
  readonly inbound: readonly Listening[];
  readonly listeners: readonly ListenerConfig[];
  readonly upstreams: ReadonlyMap<string, UpstreamConfig>;
}

export interface Port {
  readonly path: Path;
  readonly address: Address;
  readonly transport: 'tcp' | 'udp';
}

/** Every port that the sidecar listens on. For a partial configuration, those that are known. */
export function portsOf(config: Sections): Port[] {
  const ports: Port[] = [];
  const add = (path: Path, read: () => Listening & { readonly protocol?: string }): void =>
    whereKnown(() => {
      const { listen: address, protocol } = read();
      ports.push({ path, address, transport: protocol === 'udp' ? 'udp' : 'tcp' });
    });
  for (const key of ['probes', 'admin'] as const) add([key, 'listen'], () => config[key]);
  whereKnown(() => {
    const listen = config.report.haproxyListen;
    if (listen) add(['report', 'haproxyListen'], () => ({ listen }));
  });
  for (const key of ['listeners', 'inbound'] as const) {
    whereKnown(() => config[key].forEach((each, index) => add([key, index, 'listen'], () => each)));
  }
  return ports;
}

export function distinctPorts(config: Sections, mistakes: Collector): void {
  const taken = new Map<string, Port[]>();
  for (const port of portsOf(config)) {
    const { path, address, transport } = port;
    if (address.port === 0 && address.path === undefined) continue;
    const key = `${transport} ${address.path ?? address.port}`;
    const others = taken.get(key) ?? [];
    const conflict = others.find((each) => overlap(each.address, address));
    if (!conflict) taken.set(key, [...others, port]);
    else {
      const as = conflict.address.text === address.text ? '' : `, as ${conflict.address.text}`;
      mistakes.add(`${address.text} is also given to ${formatPath(conflict.path)}${as}`, ...path);
    }
  }
}

/** Whether the two hosts have an address in common. */
function overlap(a: Address, b: Address): boolean {
  const covers = (wide: string, host: string): boolean =>
    ['', '::', host].includes(wide) || (wide === '0.0.0.0' && !host.includes(':'));
  return covers(a.host, b.host) || covers(b.host, a.host);
}

interface Secured {
  readonly mtls: unknown;
}

/** `mtls` needs `identity`. The library's dispatcher, which has no ports, uses this rule too. */
export function mtlsHasIdentity(
  config: {
    readonly identity: unknown;
    readonly upstreams: ReadonlyMap<string, Secured>;
    readonly listeners?: readonly Secured[];
    readonly inbound?: readonly Secured[];
  },
  mistakes: Collector,
): void {
  if (config.identity) return;
  for (const key of ['upstreams', 'listeners', 'inbound'] as const)
    for (const [place, each] of whereKnown(() => [...(config[key]?.entries() ?? [])]) ?? [])
      if (whereKnown(() => each.mtls))
        mistakes.add("needs identity, with this pod's cert, key and ca", key, place, 'mtls');
}

type Restriction = readonly [
  key: string,
  problem: string,
  isViolated: (it: UpstreamConfig) => unknown,
];

const NO_UNIX = 'a Unix socket cannot be used';
const TCP_RESTRICTIONS: readonly Restriction[] = [
  [
    'policy',
    'lowest-report needs load.port',
    (it) => it.policy === 'lowest-report' && it.load && it.load.port === undefined,
  ],
  ['hashKey', 'only ip can be the key', (it) => it.hashKey?.some(({ kind }) => kind !== 'ip')],
  ['affinity', 'there are no requests to have a key', (it) => it.affinity],
  ['sticky', 'there are no cookies', (it) => it.sticky],
  [
    'check',
    'needs a type such as tcp, or a path if the port speaks HTTP,',
    ({ check }) =>
      check?.subject.type === 'http' &&
      !(check.subject.path ?? check.subject.url ?? check.subject.port),
  ],
];
const UDP_RESTRICTIONS: readonly Restriction[] = [
  ...TCP_RESTRICTIONS,
  ['tls', 'there is no TLS', (it) => it.tls],
  ['mtls', 'there is no TLS', (it) => it.mtls],
  ['proxyProtocol', 'the PROXY protocol is not spoken', (it) => it.proxyProtocol],
  ['fallback', NO_UNIX, (it) => it.fallback?.path],
  ['servers', NO_UNIX, (it) => it.servers?.some(({ address }) => address.path)],
];

export function fitForLayer4(config: Sections, mistakes: Collector): void {
  for (const { protocol, name, upstream } of layer4Uses(config)) {
    for (const [key, problem, isViolated] of protocol === 'udp'
      ? UDP_RESTRICTIONS
      : TCP_RESTRICTIONS) {
      if (!whereKnown(() => isViolated(upstream))) continue;
      mistakes.add(`${problem} behind a ${protocol} listener`, 'upstreams', name, key);
    }
  }
}

/**
 * Adjusts the upstreams behind `tcp` and `udp` listeners. Load is polled only if `load.port` is
 * set, and behind `udp` the Service's UDP ports are used.
 */
export function withLayer4(config: Sections): ReadonlyMap<string, UpstreamConfig> {
  const adjusted = new Map(config.upstreams);
  for (const { protocol, name, upstream } of layer4Uses(config)) {
    const change = (key: keyof UpstreamConfig, value: unknown): void => {
      adjusted.set(
        name,
        withSettings(adjusted.get(name) ?? upstream, [[key, value]]) as UpstreamConfig,
      );
    };
    if (whereKnown(() => upstream.load && upstream.load.port === undefined)) change('load', false);
    const service = whereKnown(() => upstream.service);
    if (service && protocol === 'udp') change('service', { ...service, protocol: 'UDP' });
  }
  return adjusted;
}

/**
 * Marks the Services whose port numbers must be looked up. Where `Host` chooses the upstream, its
 * port has to be told from the Service's other ports.
 */
export function withPortNumbers(
  upstreams: Sections['upstreams'],
  portNumbers: ServiceReference['portNumbers'],
): Sections['upstreams'] {
  const adjusted = new Map(upstreams);
  if (!portNumbers) return adjusted;
  for (const [name, upstream] of upstreams) {
    const service = whereKnown(() => upstream.service);
    if (!service || typeof service.port === 'number') continue;
    const change = ['service', { ...service, portNumbers }] as const;
    adjusted.set(name, withSettings(upstream, [change]) as UpstreamConfig);
  }
  return adjusted;
}

/**
 * When port numbers are needed. A Service with one port needs none, unless `unknownHosts: direct`
 * would send a request for another port elsewhere.
 */
export function portNumbersFor({ listeners }: Sections): ServiceReference['portNumbers'] {
  const any = (test: (listener: ListenerConfig) => boolean): boolean =>
    whereKnown(() => listeners.some((each) => whereKnown(() => test(each)))) ?? false;
  if (any(({ unknownHosts }) => unknownHosts === 'direct')) return 'always';
  return any(routesByHost) ? 'ifSeveral' : undefined;
}

/** The upstreams that a `tcp` or `udp` listener leads to, each with that protocol. */
export function layer4Upstreams(config: Sections): Map<string, 'tcp' | 'udp'> {
  return new Map(Array.from(layer4Uses(config), ({ name, protocol }) => [name, protocol]));
}

interface Layer4Use {
  readonly protocol: 'tcp' | 'udp';
  readonly name: string;
  readonly upstream: UpstreamConfig;
}

/** Each upstream once for each protocol, however many listeners lead to it. */
function layer4Uses({ listeners, upstreams }: Sections): Iterable<Layer4Use> {
  const found = new Map<string, Layer4Use>();
  for (const listener of listeners) {
    const add = (name = ''): void => {
      const { protocol } = listener;
      const upstream = upstreams.get(name);
      if (protocol !== 'http' && upstream)
        found.set(`${protocol} ${name}`, { protocol, name, upstream });
    };
    whereKnown(() => add(listener.upstream));
    whereKnown(() => listener.routes.flatMap(({ weights }) => [...weights.keys()]).forEach(add));
  }
  return found.values();
}
