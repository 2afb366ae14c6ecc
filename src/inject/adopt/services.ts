// The Services of the input, and the ports of the pods that they lead to.
import { isRecord } from '../../config/shape.js';
import { serves } from '../neighbours.js';
import { transportOf } from '../review.js';
import { looksLikeWorkload, workloadsAmong, type Resource, type Workload } from '../workloads.js';
import { at, listAt, textAt, type Mapping } from '../yaml/data.js';

export interface Service extends Resource {
  readonly name: string;
  readonly isHeadless: boolean;
  readonly ports: readonly ServicePort[];
  /** The workloads of the input whose pods it selects. */
  readonly workloads: readonly Workload[];
  /** It also selects the pods of a kind that gets no sidecar, such as a ReplicaSet. */
  readonly hasOtherPods: boolean;
}

export interface ServicePort {
  readonly service: Service;
  readonly value: Mapping;
  readonly number: number;
  readonly name: string | undefined;
  readonly transport: string;
  readonly target: number | string;
}

/** A port that one of a pod's containers declares. */
export interface DeclaredPort {
  readonly container: Mapping;
  readonly number: number;
  readonly name: string | undefined;
}

export function servicesAmong(
  resources: readonly Resource[],
  workloads: readonly Workload[],
): Service[] {
  const others = resources
    .filter((each) => looksLikeWorkload(each) && workloadsAmong([each]).length === 0)
    .map(({ value }) => ({ podMetadata: at(value, 'spec', 'template', 'metadata') }));
  return resources.flatMap((resource) => {
    const { group, kind, name, namespace, value } = resource;
    // Knative has a kind of that name too.
    if (group !== '' || kind !== 'Service' || name === undefined) return [];
    const ports: ServicePort[] = [];
    const service = {
      ...resource,
      name,
      ports,
      hasOtherPods: others.some((each) => serves(resource, each)),
      isHeadless: at(value, 'spec', 'clusterIP') === 'None',
      workloads: workloads.filter((each) => each.namespace === namespace && serves(resource, each)),
    };
    for (const port of listAt(value, 'spec', 'ports').filter(isRecord)) {
      const number = Number(port.port);
      if (!isPortNumber(number)) continue;
      const target = Number(port.targetPort) || (textAt(port, 'targetPort') ?? number);
      const transport = transportOf(port);
      ports.push({ service, value: port, number, name: textAt(port, 'name'), transport, target });
    }
    return [service];
  });
}

export function isPortNumber(number: number): boolean {
  return Number.isInteger(number) && number > 0 && number < 65536;
}

/** The app's containers, without the init containers, which are never edited. */
export function appsOf({ pod }: Workload): Mapping[] {
  return listAt(pod, 'containers').filter(isRecord);
}

/** The TCP ports that the app's containers declare. */
export function declaredPortsOf(workload: Workload): DeclaredPort[] {
  return appsOf(workload).flatMap((container) =>
    listAt(container, 'ports')
      .filter((port) => transportOf(port) === 'TCP')
      .map((port) => ({
        container,
        number: Number(at(port, 'containerPort')),
        name: textAt(port, 'name'),
      })),
  );
}

/**
 * Resolves a Service's or a probe's port to a number in this workload's pods. Undefined for a name
 * that they lack.
 */
export function numberIn(workload: Workload, port: unknown): number | undefined {
  if (isPortNumber(Number(port))) return Number(port);
  return declaredPortsOf(workload).find(({ name }) => name && name === port)?.number;
}

/** The Services' TCP ports that lead to a workload, by the port of its pods. */
export function servedPortsOf(
  workload: Workload,
  services: readonly Service[],
): Map<number, ServicePort[]> {
  const served = new Map<number, ServicePort[]>();
  for (const service of services.filter(({ workloads }) => workloads.includes(workload))) {
    for (const port of service.ports.filter(({ transport }) => transport === 'TCP')) {
      const number = numberIn(workload, port.target);
      if (number !== undefined) served.set(number, [...(served.get(number) ?? []), port]);
    }
  }
  return served;
}

/** Why the sidecar would send a call to another pod than the Service does, if it would. */
export function routingObstacleOf({ value, isHeadless }: Service): string | undefined {
  const spec = (key: string): unknown => at(value, 'spec', key);
  if (spec('type') === 'ExternalName') return 'it is an ExternalName';
  if (isHeadless) return 'it is headless';
  if (Object.keys(spec('selector') ?? {}).length === 0) return 'it has no selector';
  if (spec('sessionAffinity') === 'ClientIP') return 'it has sessionAffinity';
  if (spec('internalTrafficPolicy') === 'Local') return 'its internalTrafficPolicy is Local';
  return undefined;
}

export function preferenceOf({ value }: Service): 'zone' | 'node' | undefined {
  const distribution = textAt(value, 'spec', 'trafficDistribution');
  if (distribution === 'PreferSameNode') return 'node';
  const mode = textAt(value, 'metadata', 'annotations', 'service.kubernetes.io/topology-mode');
  return distribution !== undefined || mode?.toLowerCase() === 'auto' ? 'zone' : undefined;
}
