// What a pod needs beside its ports and calls: a place for a sidecar, time to stop, and a token.
import { serviceAccountOf } from '../companions.js';
import { inNamespaceOf } from '../neighbours.js';
import { CONFIG_KEY, CONTAINER, TOKEN_VOLUME } from '../pod.js';
import type { Settings } from '../settings.js';
import { PRE_STOP_SLEEP } from '../wiring.js';
import { graceSecondsOf, titleOf, type Workload } from '../workloads.js';
import { at, isUnset } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { checksOf } from './readiness.js';
import { appsOf, servedPortsOf } from './services.js';

const DEFAULT_SHUTDOWN_SECONDS = 25;
const TOKEN_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount';

/** Why a sidecar has no place in this workload, if so. */
export function reasonToSkip({ pod, podMetadata }: Workload): string | undefined {
  const marks = (key: string, value: string): boolean =>
    ['labels', 'annotations'].some((kind) => at(podMetadata, kind, key) === value);
  if (pod.hostNetwork === true) return "it is on its node's network";
  if ([at(pod, 'os', 'name'), at(pod, 'nodeSelector', 'kubernetes.io/os')].includes('windows'))
    return 'it runs on Windows';
  if (marks('sidecar.istio.io/inject', 'true') || marks('linkerd.io/inject', 'enabled'))
    return 'it is in a mesh';
  return undefined;
}

/**
 * Adds readiness checks, a preStop sleep and a token. Call it once the ports and calls are planned.
 */
export function completePod(adoption: Adoption): Settings {
  const { workload, survey, configuration, inbound } = adoption;
  const served = servedPortsOf(workload, survey.services);
  // Behind a headless Service, a pod may have to find its own name before it listens.
  const isAllInbound = [...served].every(
    ([number, ports]) => inbound.has(number) && !ports.some(({ service }) => service.isHeadless),
  );
  configuration.addReadiness(checksOf(workload, isAllInbound ? [...served.keys()] : []));
  const graceSeconds = addPreStopSleep(adoption, served.size > 0 && workload.group !== 'batch');
  if (graceSeconds > 0 && graceSeconds < DEFAULT_SHUTDOWN_SECONDS)
    configuration.shutdownWithin(graceSeconds);
  const settings = configuration.settings(`${titleOf(workload)}: its ConfigMap's ${CONFIG_KEY}`);
  if (settings.services.length > 0 && mayLackToken(adoption)) mountToken(adoption);
  return settings;
}

/**
 * Keeps a stopping app serving while its callers leave, and extends the grace period by as much.
 * Returns the grace period in seconds.
 */
function addPreStopSleep({ workload, edits }: Adoption, isServed: boolean): number {
  const from = workload.pod.terminationGracePeriodSeconds;
  const seconds = graceSecondsOf(workload);
  const apps = appsOf(workload).filter((app) => isUnset(at(app, 'lifecycle', 'preStop')));
  if (!isServed || apps.length === 0) return seconds;
  for (const { name, lifecycle } of apps) {
    const path = ['containers', { name }, 'lifecycle'];
    if (isUnset(lifecycle)) edits.push({ path, to: {} });
    edits.push({ path: [...path, 'preStop'], to: PRE_STOP_SLEEP });
  }
  const to = seconds + PRE_STOP_SLEEP.sleep.seconds;
  edits.push({ path: ['terminationGracePeriodSeconds'], from, to });
  return to;
}

function mayLackToken({ workload, survey }: Adoption): boolean {
  const name = serviceAccountOf(workload);
  const account = inNamespaceOf(workload, 'ServiceAccount', survey.resources).find(
    (it) => it.name === name,
  );
  const given =
    workload.pod.automountServiceAccountToken ?? account?.value.automountServiceAccountToken;
  return given === undefined ? !account && name !== 'default' : given !== true;
}

/** Mounts the ServiceAccount's token as the kubelet would, but in the sidecar alone. */
function mountToken({ edits }: Adoption): void {
  const namespace = { path: 'namespace', fieldRef: { fieldPath: 'metadata.namespace' } };
  const sources = [
    { serviceAccountToken: { path: 'token' } },
    { configMap: { name: 'kube-root-ca.crt', items: [{ key: 'ca.crt', path: 'ca.crt' }] } },
    { downwardAPI: { items: [namespace] } },
  ];
  edits.push(
    { path: ['volumes'], add: { name: TOKEN_VOLUME, projected: { sources } } },
    {
      path: ['initContainers', { name: CONTAINER }, 'volumeMounts'],
      add: { name: TOKEN_VOLUME, mountPath: TOKEN_FOLDER, readOnly: true },
    },
  );
}
