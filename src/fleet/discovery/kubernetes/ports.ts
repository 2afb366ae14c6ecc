// A caller knows a Service's port by its number, which only the Service has: slices have the pods'.
import type { V1EndpointSlice, V1Service } from '@kubernetes/client-node';
import type { PortNumbers } from '../discovery.js';
import { portOf, portsOf, type PortChoice } from './slices.js';

export function hasSeveralPorts(slices: readonly V1EndpointSlice[], choice: PortChoice): boolean {
  const names = slices.flatMap((slice) => portsOf(slice, choice)).map(({ name }) => name ?? '');
  return new Set(names).size > 1;
}

/** The pods' numbers count too, as they do for the callers of a headless Service. */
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
