import { isIP } from 'node:net';
import type {
  DiscoveryV1EndpointPort,
  V1EndpointConditions,
  V1EndpointSlice,
} from '@kubernetes/client-node';
import { tcpAddress } from '../../net/address.js';
import type { Endpoint } from '../../upstream/backend.js';

export interface PortChoice {
  /** By name, or by the pods' own number; with neither, the obvious one. */
  readonly port: string | number | undefined;
  readonly protocol: 'TCP' | 'UDP';
}

/** The API sends null for an empty list, which the library's types do not admit. */
function listOf<T>(items: readonly T[] | null | undefined): readonly T[] {
  return items ?? [];
}

function isPort(port = 0): boolean {
  return Number.isInteger(port) && port > 0 && port <= 65535;
}

function portsOf({ ports }: V1EndpointSlice, choice: PortChoice): DiscoveryV1EndpointPort[] {
  return listOf(ports).filter(
    ({ protocol, port }) => (protocol ?? 'TCP') === choice.protocol && isPort(port),
  );
}

function portOf(slice: V1EndpointSlice, choice: PortChoice): number | undefined {
  const ports = portsOf(slice, choice);
  const wanted = choice.port;
  // A headless Service need declare no port.
  if (typeof wanted === 'number' && ports.length === 0) return wanted;
  if (wanted === undefined && ports.length === 1) return ports[0]?.port;
  return ports.find(({ name, port }) => port === wanted || (name ?? '') === (wanted ?? 'http'))
    ?.port;
}

/** The ready pods or, as with kube-proxy, if there is none, those that still serve as they terminate. */
export function usableEndpoints(
  slices: readonly V1EndpointSlice[],
  choice: PortChoice,
): Endpoint[] {
  // `publishNotReadyAddresses` keeps even a terminating pod ready.
  const ready = endpointsWhere(slices, choice, (is) => is.ready !== false && !is.terminating);
  if (ready.length > 0) return ready;
  return endpointsWhere(slices, choice, (is) => is.terminating === true && is.serving !== false);
}

/** Each pod once: it can be in two slices, and under two address families. */
function endpointsWhere(
  slices: readonly V1EndpointSlice[],
  choice: PortChoice,
  holds: (conditions: V1EndpointConditions) => boolean,
): Endpoint[] {
  const byPod = new Map<string, Endpoint>();
  const ipv4First = ['IPv4', 'IPv6'].flatMap((family) =>
    slices.filter(({ addressType }) => addressType === family),
  );
  for (const slice of ipv4First) {
    const port = portOf(slice, choice);
    if (port === undefined) continue;
    for (const { addresses, conditions, targetRef, zone, nodeName: node } of listOf(
      slice.endpoints,
    )) {
      const [host = ''] = listOf(addresses);
      if (isIP(host) === 0 || !holds(conditions ?? {})) continue;
      const address = tcpAddress(host, port);
      const { name: pod, uid } = targetRef ?? {};
      const key = uid ?? address.text;
      if (!byPod.has(key)) byPod.set(key, { address, weight: 1, pod, uid, zone, node });
    }
  }
  return [...byPod.values()];
}

/** What is wrong, if the Service has ports and the choice is none of them. */
export function portProblem(
  slices: readonly V1EndpointSlice[],
  choice: PortChoice,
): string | undefined {
  if (slices.some((slice) => portOf(slice, choice) !== undefined)) return undefined;
  const known = slices
    .flatMap((slice) => portsOf(slice, choice))
    .map(({ name, port }) => (name ?? '') || String(port));
  if (known.length === 0) {
    const hasPods = slices.some(({ endpoints }) => listOf(endpoints).length > 0);
    return hasPods
      ? `the Service has no ${choice.protocol} port; give a number, as in service: NAME:8080`
      : undefined;
  }
  const ports = [...new Set(known)].join(', ');
  return choice.port === undefined
    ? `the Service has several ports (${ports}); name one, as in service: NAME:${known[0] ?? ''}`
    : `the Service has no port "${choice.port}"; it has: ${ports}`;
}
