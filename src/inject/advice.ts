// What will not work as it stands, and what the user must still do for a sidecar.
import { formatDuration } from '../support/clock.js';
import { serviceAccountOf } from './companions.js';
import { IDENTITY_VOLUME, secretOf } from './identity.js';
import { allowsAllEgress, coversPort, inNamespaceOf, isRestricted } from './neighbours.js';
import { injectedContainer, named, TOKEN_VOLUME, VOLUME, type Sidecar } from './pod.js';
import { appPortsIn } from './review.js';
import type { Settings } from './settings.js';
import type { Wiring } from './wiring.js';
import { graceSecondsOf, type Resource, type Workload } from './workloads.js';
import { at, listAt } from './yaml/data.js';

type Advice = (string | false)[];

export function adviceOn(
  workload: Workload,
  sidecar: Sidecar,
  wiring: Wiring | undefined,
  resources: readonly Resource[],
): string[] {
  const { settings } = sidecar;
  return [
    ...onSecrets(workload, sidecar),
    ...onIdentity(workload, sidecar),
    ...onPermissions(workload, settings, resources),
    ...onPod(workload, settings),
    ...onPolicies(workload, settings, resources),
    ...onTraffic(workload, settings, wiring),
  ].filter((advice) => advice !== false);
}

export function onSecrets({ pod }: Workload, { name, settings }: Sidecar): Advice {
  const set = listAt(injectedContainer(pod), 'env').map((each) => at(each, 'name'));
  const unset = [...settings.variables]
    .filter(([variable]) => !set.includes(variable))
    .map(([variable, required]) => (required ? variable : `${variable} (optional)`));
  const hasMounts = hasUserMounts(pod);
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
  ];
}

export function onIdentity({ pod }: Workload, { identity, settings }: Sidecar): Advice {
  const hasMounts = hasUserMounts(pod);
  const { securedPorts } = settings;
  return [
    !!settings.identity &&
      !identity &&
      !hasMounts &&
      'the sidecar is not ready without the files of identity; name their provider with --identity',
    identity?.provider.name === 'secret' &&
      `the sidecar needs its SVID in the Secret ${secretOf(identity.provider, identity.holder)}`,
    identity?.holder.account === 'default' &&
      identity.provider.name !== 'secret' &&
      'it shares its identity with every pod of the ServiceAccount "default"; set serviceAccountName and inject again',
    securedPorts.length > 0 &&
      `a caller that dials the app's own port ${securedPorts.join(', ')} passes no mtls; bind it to ` +
        '127.0.0.1, or close it by a NetworkPolicy',
  ];
}

function onPermissions(
  workload: Workload,
  { services }: Settings,
  resources: readonly Resource[],
): Advice {
  if (services.length === 0) return [];
  const account = serviceAccountOf(workload);
  const { value } =
    inNamespaceOf(workload, 'ServiceAccount', resources).find(({ name }) => name === account) ?? {};
  const ofPod = workload.pod.automountServiceAccountToken;
  const withholder = ofPod === false ? 'the pod' : `the ServiceAccount ${account}`;
  return [
    workload.namespace === undefined &&
      services.some((service) => service.namespace !== undefined) &&
      'it names no namespace, so Roles in other namespaces are bound to its ServiceAccount in ' +
        '"default"; if it runs elsewhere, set metadata.namespace and inject again',
    account === 'default' &&
      'the Role goes to every pod of the ServiceAccount "default"; to narrow that, set ' +
        'serviceAccountName and inject again',
    (ofPod ?? value?.automountServiceAccountToken) === false &&
      `the sidecar cannot start without a token, which ${withholder} withholds; set ` +
        'automountServiceAccountToken: true on the pod',
  ];
}

function onPod(workload: Workload, settings: Settings): Advice {
  const { pod } = workload;
  const { appPorts, ports, shutdownTimeoutMs = 0 } = settings;
  const declared = portsIn(pod);
  const known = [...declared, ...ports.map(({ address }) => address.port)];
  const grace = graceSecondsOf(workload);
  return [
    ...appPorts.map(
      ({ setting, port }) =>
        !known.includes(port) &&
        `${setting} is port ${port}, which no container has (they have ${declared.join(', ') || 'none'}); ` +
          'unless the app listens there, change the setting, or choose the workloads with --only',
    ),
    1000 * grace < shutdownTimeoutMs &&
      `its terminationGracePeriodSeconds of ${grace} is below shutdown.timeout ` +
        `(${formatDuration(shutdownTimeoutMs)}), so requests in flight may be cut off`,
    settings.watchesProcesses &&
      pod.shareProcessNamespace !== true &&
      "the sidecar cannot see the app's CPU use; set shareProcessNamespace: true",
    pod.hostNetwork === true &&
      "with hostNetwork the sidecar's ports, the admin port too, are those of the node",
  ];
}

function onPolicies(
  workload: Workload,
  { hasUpstreams, services, inbound }: Settings,
  resources: readonly Resource[],
): Advice {
  const admits = (port: number) => (rule: unknown) => {
    const ranges = listAt(rule, 'ports');
    return (
      ranges.length === 0 ||
      ranges.some((range) => at(range, 'port') === undefined || coversPort(range, port))
    );
  };
  return [
    hasUpstreams &&
      isRestricted('Egress', workload, resources, allowsAllEgress) &&
      'a NetworkPolicy limits its egress; the sidecar must reach ' +
        (services.length > 0 ? "the API server and its upstreams' pods" : 'its upstreams'),
    ...inbound.map(
      ({ listen }) =>
        isRestricted('Ingress', workload, resources, admits(listen)) &&
        `a NetworkPolicy closes port ${listen}, where the sidecar takes its traffic`,
    ),
  ];
}

function onTraffic({ pod }: Workload, settings: Settings, wiring: Wiring | undefined): Advice {
  const { inbound, appVariables } = settings;
  const reached = inbound.filter(({ app }) => app === undefined || portsIn(pod).includes(app));
  const unserved = reached
    .map(({ listen }) => listen)
    .filter((port) => !wiring?.ports.some(({ to }) => to === port));
  const unset = [...appVariables].filter(([name]) =>
    wiring?.containers.some(({ variables }) => !variables.some(named(name))),
  );
  const isNew = !injectedContainer(pod);
  return [
    isNew &&
      unserved.length > 0 &&
      `to measure its load, point its Service's targetPort at ${unserved.join(', ')}`,
    isNew &&
      !!wiring?.ports.length &&
      'its Service will move to the sidecar at once; if it has traffic now, first roll out the ' +
        'sidecar without --wire',
    ...unset.map(
      ([name, value]) =>
        isNew && `the app has its own ${name}; to go through the sidecar, make it ${value}`,
    ),
  ];
}

/** Whether the user has added a mount to the injected container. */
function hasUserMounts(pod: unknown): boolean {
  const ours: unknown[] = [VOLUME, IDENTITY_VOLUME, TOKEN_VOLUME];
  return listAt(injectedContainer(pod), 'volumeMounts').some(
    (mount) => !ours.includes(at(mount, 'name')),
  );
}

function portsIn(pod: unknown): number[] {
  return appPortsIn(pod).map((each) => Number(at(each, 'containerPort')));
}
