// The rules that hold between the top-level sections.
import type { Address } from '../../net/address.js';
import { formatPath, type Collector, type Path } from '../mistake.js';
import type { ListenerConfig } from './listener.js';
import type { UpstreamConfig } from './upstream.js';

export interface Binding {
  /** Of the section that has `listen`. */
  readonly path: Path;
  readonly listen: Address;
  readonly protocol?: string;
}

export function checkBindings(bindings: readonly Binding[], mistakes: Collector): void {
  const taken = new Map<string, Path>();
  for (const { path, listen, protocol } of bindings) {
    if (listen.port === 0 && listen.path === undefined) continue;
    const key = `${protocol === 'udp' ? 'udp' : 'tcp'} ${listen.text}`;
    const first = taken.get(key);
    if (first)
      mistakes.add(`${listen.text} is also given to ${formatPath(first)}`, ...path, 'listen');
    else taken.set(key, path);
  }
}

/** Behind a `tcp` or `udp` listener, only a `load.port` is polled. Behind `udp`, a Service's UDP ports count. */
export function withLayer4(
  upstreams: ReadonlyMap<string, UpstreamConfig>,
  listeners: readonly ListenerConfig[],
  mistakes: Collector,
): ReadonlyMap<string, UpstreamConfig> {
  const adjusted = new Map(upstreams);
  for (const { protocol, upstream: name = '' } of listeners) {
    const upstream = adjusted.get(name);
    if (protocol === 'http' || !upstream) continue;
    const object = (key: string, problem: string): void =>
      mistakes.add(`${problem} behind a ${protocol} listener`, 'upstreams', name, key);
    const { load, policy, hashKey, sticky, tls, proxyProtocol, servers = [], fallback } = upstream;

    const polled = load && load.port !== undefined && load;
    const { service } = upstream;
    adjusted.set(name, {
      ...upstream,
      load: polled,
      service: service && protocol === 'udp' ? { ...service, protocol: 'UDP' } : service,
    });
    if (policy === 'lowest-report' && !polled) object('policy', 'lowest-report needs load.port');
    if (hashKey && hashKey.kind !== 'ip') object('hashKey', 'only ip can be the key');
    if (sticky) object('sticky', 'there are no cookies');
    if (protocol !== 'udp') continue;
    if (tls) object('tls', 'there is no TLS');
    if (proxyProtocol) object('proxyProtocol', 'the PROXY protocol is not spoken');
    if (fallback?.path) object('fallback', 'a Unix socket cannot be used');
    if (servers.some(({ address }) => address.path))
      object('servers', 'a Unix socket cannot be used');
  }
  return adjusted;
}
