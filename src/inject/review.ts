// What stands in the way of a sidecar in a workload.
import { formatPath, type Mistake } from '../config/mistake.js';
import { isRecord } from '../config/shape.js';
import { kindOf } from '../config/wording.js';
import { CONTAINER, injectedContainer, named, VOLUME } from './pod.js';
import type { Settings } from './settings.js';
import type { Workload } from './workloads.js';
import { at, isUnset, listAt, textAt, type Mapping } from './yaml/data.js';

/** A container or volume of our name that `inject` did not add, such as the chart's. */
export function hasForeignSidecar({ pod }: Workload): boolean {
  const taken =
    containersOf(pod).some(named(CONTAINER)) || listAt(pod, 'volumes').some(named(VOLUME));
  return taken && !injectedContainer(pod);
}

/** A mistake that Kubernetes would refuse too. Its path is relative to the object. */
export function manifestErrorIn({ name, pod, podPath }: Workload): Mistake | undefined {
  if (name === undefined) {
    return { path: ['metadata', 'name'], problem: 'metadata.name is missing, or is not text' };
  }
  for (const key of ['containers', 'initContainers', 'volumes']) {
    const path = [...podPath, key];
    const list = at(pod, key);
    if (key === 'containers' && isUnset(list)) {
      return { path, problem: `${formatPath(path)} is missing` };
    }
    if (!isUnset(list) && !Array.isArray(list)) {
      return { path, problem: `${formatPath(path)} must be a list, but is ${kindOf(list)}` };
    }
  }
  return undefined;
}

/** A mistake in the manifest, or a port that both the app and the sidecar would use. */
export function obstacleIn(workload: Workload, settings: Settings): Mistake | undefined {
  const { pod, podPath } = workload;
  const theirs = appPortsIn(pod);
  const shared = settings.ports.find(({ address, transport }) =>
    theirs.some(
      (port) =>
        Number(at(port, 'containerPort')) === address.port &&
        transportOf(port).toLowerCase() === transport,
    ),
  );
  const error = manifestErrorIn(workload);
  if (error || !shared) return error;
  const problem = `the app has port ${shared.address.port}; give the sidecar another in ${formatPath(shared.path)}`;
  return { path: [...podPath, 'containers'], problem };
}

export function containersOf(pod: unknown): Mapping[] {
  return [...listAt(pod, 'initContainers'), ...listAt(pod, 'containers')].filter(isRecord);
}

/** The ports that the pod's containers declare, except those of an injected sidecar. */
export function appPortsIn(pod: unknown): unknown[] {
  return containersOf(pod)
    .filter((each) => each !== injectedContainer(pod))
    .flatMap((each) => listAt(each, 'ports'));
}

/** The `protocol` of a container's or a Service's port. */
export function transportOf(port: unknown): string {
  return textAt(port, 'protocol') ?? 'TCP';
}
