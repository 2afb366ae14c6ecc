// Finds the objects in a file, and among them those that run pods.
import type { Path } from '../config/mistake.js';
import { isRecord } from '../config/shape.js';
import { at, listAt, mappingAt, textAt, type Mapping } from './yaml/data.js';

/** Where each kind has its pod. The group counts: a custom resource may be called Job too. */
const POD_PATHS = new Map<string, Path>([
  ['/Pod', ['spec']],
  ['apps/Deployment', ['spec', 'template', 'spec']],
  ['apps/StatefulSet', ['spec', 'template', 'spec']],
  ['apps/DaemonSet', ['spec', 'template', 'spec']],
  ['argoproj.io/Rollout', ['spec', 'template', 'spec']],
  ['batch/Job', ['spec', 'template', 'spec']],
  ['batch/CronJob', ['spec', 'jobTemplate', 'spec', 'template', 'spec']],
]);

const DEFAULT_GRACE_SECONDS = 30;

export interface Resource {
  /** Starts with the index of its document. */
  readonly path: Path;
  readonly value: Mapping;
  /** Undefined without an `apiVersion`. */
  readonly group: string | undefined;
  readonly kind: string;
  readonly name: string | undefined;
  /** Undefined if the manifest leaves it to kubectl. */
  readonly namespace: string | undefined;
}

export interface Workload extends Resource {
  /** The path of the pod's spec, relative to the object. */
  readonly podPath: Path;
  readonly pod: Mapping;
  /** The `metadata` of its pod template. */
  readonly podMetadata: unknown;
}

/** Every object, with the items of a list after the list. */
export function resourcesIn(documents: readonly unknown[]): Resource[] {
  return documents.flatMap((document, index) => resourcesAt([index], document));
}

/** The items of a list such as a PodList may leave their type to it. */
function resourcesAt(path: Path, value: unknown, list?: Resource): Resource[] {
  const kind = textAt(value, 'kind') ?? list?.kind.replace(/List$/, '');
  if (!isRecord(value) || !kind) return [];
  const resource = {
    path,
    value,
    group: textAt(value, 'apiVersion')?.replace(/\/?[^/]*$/, '') ?? list?.group,
    kind,
    name: textAt(value, 'metadata', 'name'),
    namespace: textAt(value, 'metadata', 'namespace'),
  };
  const items = kind.endsWith('List') ? listAt(value, 'items') : [];
  return [
    resource,
    ...items.flatMap((item, index) => resourcesAt([...path, 'items', index], item, resource)),
  ];
}

export function workloadsAmong(resources: readonly Resource[]): Workload[] {
  return resources.flatMap((resource) => {
    const podPath = POD_PATHS.get(`${resource.group ?? '?'}/${resource.kind}`);
    // A Rollout may take its pods from a Deployment.
    if (!podPath || at(resource.value, 'spec', 'workloadRef')) return [];
    const prefix = textAt(resource.value, 'metadata', 'generateName')?.replace(/[.-]+$/, '');
    const pod = mappingAt(resource.value, ...podPath);
    const podMetadata = at(resource.value, ...podPath.slice(0, -1), 'metadata');
    const name = resource.name ?? prefix;
    return [{ ...resource, name, podPath, pod, podMetadata }];
  });
}

/**
 * Whether it has containers where some workload kind would. Its kind may be mistyped, or not
 * supported.
 */
export function looksLikeWorkload({ value }: Resource): boolean {
  return [...POD_PATHS.values()].some((path) => listAt(value, ...path, 'containers').length > 0);
}

export function graceSecondsOf({ pod }: Workload): number {
  return Number(pod.terminationGracePeriodSeconds ?? DEFAULT_GRACE_SECONDS);
}

/** The same for two objects that a cluster would take for one. */
export function objectKeyOf({ kind, namespace, name }: Resource): string {
  return JSON.stringify([kind, namespace, name]);
}

export function titleOf({ kind, name }: Resource): string {
  return name === undefined ? kind : `${kind} ${name}`;
}
