// What stands in the way of a sidecar in a workload, and what the user must still do for it.
import { formatPath, type Mistake } from '../config/mistake.js';
import { isRecord } from '../config/shape.js';
import { kindOf } from '../config/wording.js';
import { accountOf } from './companions.js';
import { CONTAINER, injectedIn, named, VOLUME, type Sidecar } from './pod.js';
import type { Settings } from './settings.js';
import type { Workload } from './workloads.js';
import { at, isNothing, listAt, textAt } from './yaml/data.js';

/** A container or volume of our name that `inject` did not add, such as the chart's. */
export function hasOwnSidecar({ pod }: Workload): boolean {
  const taken =
    containersOf(pod).some(named(CONTAINER)) || listAt(pod, 'volumes').some(named(VOLUME));
  return taken && !injectedIn(pod);
}

/** Its path starts at the object. */
export function obstacleIn(workload: Workload, settings: Settings): Mistake | undefined {
  const { name, pod, podPath } = workload;
  if (name === undefined) {
    return { path: ['metadata', 'name'], problem: 'metadata.name is missing, or is not text' };
  }
  for (const key of ['containers', 'initContainers', 'volumes']) {
    const path = [...podPath, key];
    const list = at(pod, key);
    if (key === 'containers' && isNothing(list)) {
      return { path, problem: `${formatPath(path)} is missing` };
    }
    if (!isNothing(list) && !Array.isArray(list)) {
      return { path, problem: `${formatPath(path)} must be a list, but is ${kindOf(list)}` };
    }
  }
  const theirs = containersOf(pod)
    .filter((each) => each !== injectedIn(pod))
    .flatMap((each) => listAt(each, 'ports'));
  const shared = settings.ports.find(({ address, transport }) =>
    theirs.some(
      (port) =>
        Number(at(port, 'containerPort')) === address.port &&
        (textAt(port, 'protocol') ?? 'TCP').toLowerCase() === transport,
    ),
  );
  if (!shared) return undefined;
  const problem = `the app has port ${shared.address.port}; give the sidecar another in ${formatPath(shared.path)}`;
  return { path: [...podPath, 'containers'], problem };
}

export function adviceOn(workload: Workload, { name, settings }: Sidecar): string[] {
  const { pod, namespace } = workload;
  const { services, variables } = settings;
  const set = listAt(injectedIn(pod), 'env').map((each) => at(each, 'name'));
  const unset = [...variables]
    .filter(([variable]) => !set.includes(variable))
    .map(([variable, required]) => (required ? variable : `${variable} (optional)`));
  const hasMounts = listAt(injectedIn(pod), 'volumeMounts').length > 1;
  const watches = services.length > 0;

  return [
    unset.length > 0 &&
      `the sidecar needs ${unset.join(', ')} from the Secret ${name}, or from env or envFrom ` +
        'entries that you add to its container; injecting again keeps those',
    settings.files.length > 0 &&
      !hasMounts &&
      `the sidecar needs the files of ${settings.files.join(', ')}; add volumeMounts to its ` +
        'container, which injecting again keeps',
    settings.sockets.length > 0 &&
      !hasMounts &&
      `for the socket of ${settings.sockets.join(', ')}, mount one emptyDir in both the sidecar ` +
        'and the app; injecting again keeps that',
    settings.passwords.length > 0 &&
      `the ConfigMap shows the password in ${settings.passwords.join(', ')}; use \${NAME}`,
    namespace === undefined &&
      services.some((service) => service.namespace !== undefined) &&
      'it names no namespace, so Roles in other namespaces are bound to its ServiceAccount in ' +
        '"default"; if it runs elsewhere, set metadata.namespace and inject again',
    watches &&
      accountOf(workload) === 'default' &&
      'the Role goes to every pod of the ServiceAccount "default"; to narrow that, set ' +
        'serviceAccountName and inject again',
    watches &&
      at(pod, 'automountServiceAccountToken') === false &&
      'the sidecar needs a token to watch Services; set automountServiceAccountToken: true',
    settings.watchesProcesses &&
      at(pod, 'shareProcessNamespace') !== true &&
      "the sidecar cannot see the app's CPU use; set shareProcessNamespace: true",
    settings.inboundPorts.length > 0 &&
      !injectedIn(pod) &&
      `to measure its load, point its Service's targetPort at ${settings.inboundPorts.join(', ')}`,
    at(pod, 'hostNetwork') === true &&
      "with hostNetwork the sidecar's ports, the admin port too, are those of the node",
  ].filter((advice) => advice !== false);
}

function containersOf(pod: unknown): unknown[] {
  return [...listAt(pod, 'initContainers'), ...listAt(pod, 'containers')].filter(isRecord);
}
