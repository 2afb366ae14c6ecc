// Reads a Service's pods and ports from its EndpointSlices.
import { isIP } from 'node:net';
import type {
  DiscoveryV1EndpointPort,
  V1EndpointConditions,
  V1Endpoints,
  V1EndpointSlice,
  V1Service,
} from '@kubernetes/client-node';
import type { Protocol } from '../../../wire/http/transport.js';
import { tcpAddress } from '../../../wire/net/address.js';
import type { Endpoint } from '../../table/backend.js';
import type { PortNumbers } from '../discovery.js';

export interface PortChoice {
  /** By name, or by the pods' own number; with neither, the obvious one. */
  readonly port: string | number | undefined;
  readonly protocol: 'TCP' | 'UDP';
}

const HTTP2 = /^(kubernetes\.io\/h2c|h2c|http2|grpc)$/i;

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

function portOf(slice: V1EndpointSlice, choice: PortChoice): DiscoveryV1EndpointPort | undefined {
  const ports = portsOf(slice, choice);
  const wanted = choice.port;
  // A headless Service need declare no port.
  if (typeof wanted === 'number' && ports.length === 0) return { port: wanted };
  if (wanted === undefined && ports.length === 1) return ports[0];
  return ports.find(({ name, port }) => port === wanted || (name ?? '') === (wanted ?? 'http'));
}

/** What the port's `appProtocol` says that the pods speak. Nothing if no slice has the port. */
export function protocolOf(
  slices: readonly V1EndpointSlice[],
  choice: PortChoice,
): Protocol | undefined {
  const ports = slices.flatMap((slice) => portOf(slice, choice) ?? []);
  if (ports.length === 0) return undefined;
  return ports.every(({ appProtocol }) => HTTP2.test(appProtocol ?? '')) ? 'http2' : 'http1';
}

/** The pods of one slice that can take traffic, each under the key that tells it from others. */
interface SlicePods {
  readonly ready: readonly (readonly [key: string, Endpoint])[];
  readonly terminating: SlicePods['ready'];
}

/** A slice is replaced when it changes, so the endpoints of the others stay the same objects. */
const podsBySlice = new WeakMap<V1EndpointSlice, Map<number, SlicePods>>();

/** The ready pods or, as with kube-proxy, if there is none, those that still serve as they terminate. */
export function usableEndpoints(
  slices: readonly V1EndpointSlice[],
  choice: PortChoice,
): Endpoint[] {
  const ipv4First = ['IPv4', 'IPv6']
    .flatMap((family) => slices.filter(({ addressType }) => addressType === family))
    .flatMap((slice) => podsOf(slice, portOf(slice, choice)?.port) ?? []);
  const kind = ipv4First.some(({ ready }) => ready.length > 0) ? 'ready' : 'terminating';
  // A pod can be in two slices, and under two address families.
  const byPod = new Map<string, Endpoint>();
  for (const pods of ipv4First)
    for (const [key, endpoint] of pods[kind]) if (!byPod.has(key)) byPod.set(key, endpoint);
  return [...byPod.values()];
}

function podsOf(slice: V1EndpointSlice, port: number | undefined): SlicePods | undefined {
  if (port === undefined) return undefined;
  const byPort = podsBySlice.get(slice) ?? new Map<number, SlicePods>();
  const where = (holds: (is: V1EndpointConditions) => boolean): SlicePods['ready'] =>
    listOf(slice.endpoints).flatMap(
      ({ addresses, conditions, targetRef, zone, nodeName: node }) => {
        const [host = ''] = listOf(addresses);
        if (isIP(host) === 0 || !holds(conditions ?? {})) return [];
        const address = tcpAddress(host, port);
        const { name: pod, uid } = targetRef ?? {};
        return [[uid ?? address.text, { address, weight: 1, pod, uid, zone, node }] as const];
      },
    );
  const pods = byPort.get(port) ?? {
    // `publishNotReadyAddresses` keeps even a terminating pod ready.
    ready: where((is) => is.ready !== false && !is.terminating),
    terminating: where((is) => is.terminating === true && is.serving !== false),
  };
  podsBySlice.set(slice, byPort.set(port, pods));
  return pods;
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

export function hasSeveralPorts(slices: readonly V1EndpointSlice[], choice: PortChoice): boolean {
  const names = slices.flatMap((slice) => portsOf(slice, choice)).map(({ name }) => name ?? '');
  return new Set(names).size > 1;
}

/**
 * A caller knows a Service's port by its number, which only the Service object has: slices have the
 * target ports. Those count too, as they do for the callers of a headless Service.
 */
export function portNumbersOf(
  slices: readonly V1EndpointSlice[],
  service: V1Service | undefined,
  choice: PortChoice,
): PortNumbers {
  const declared = (service?.spec?.ports ?? []).filter(
    ({ protocol = 'TCP' }) => protocol === choice.protocol,
  );
  // A Service with no pods has slices with no ports.
  const [chosen] = [...slices, { addressType: 'IPv4', endpoints: [], ports: declared }].flatMap(
    (slice) => portOf(slice, choice) ?? [],
  );
  const ofPods = slices.flatMap((slice) => portsOf(slice, choice));
  const isOwn = new Map<number, boolean>();
  // Where a number is both the pods' and the Service's, the Service's comes last and stands.
  for (const { name, port } of [...ofPods, ...declared])
    if (port) isOwn.set(port, chosen !== undefined && (name ?? '') === (chosen.name ?? ''));
  if (service) return { isOwn, rest: 'none' };
  return { isOwn, rest: hasSeveralPorts(slices, choice) ? 'unknown' : 'own' };
}

/** The deprecated v1 Endpoints as the slices that they stand for: one for each subset. */
export function slicesOf({ subsets }: V1Endpoints): V1EndpointSlice[] {
  return (subsets ?? []).map(({ addresses, ports }) => ({
    // They hold one family only.
    addressType: addresses?.[0]?.ip.includes(':') ? 'IPv6' : 'IPv4',
    ports,
    endpoints: (addresses ?? []).map(({ ip, targetRef, nodeName }) => ({
      addresses: [ip],
      targetRef,
      nodeName,
    })),
  }));
}
