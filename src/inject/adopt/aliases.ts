// Points a Service's DNS names at the sidecar, with `hostAliases`. An alias captures every port of
// a name, in every container.
import { named } from '../pod.js';
import { at, isUnset, listAt } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import type { Call } from './calls.js';
import type { Edit } from './edits.js';
import { listen, LOOPBACK, upstreamOf, type MayReportLoad } from './upstreams.js';
import { waitsByConnecting } from './texts.js';

/** Each Service gets a loopback address of its own, from 127.0.71.1 up. */
const ALIASES = { prefix: '127.0.', first: 71 * 256 + 1 };
const SYSCTL = 'net.ipv4.ip_unprivileged_port_start';
const PRIVILEGED_PORTS = 1024;

export function obstacleToAlias(
  adoption: Adoption,
  { service, mentions }: Call,
): string | undefined {
  const minPort = Number(at(sysctlOf(adoption), 'value') ?? 0);
  for (const { number, transport } of service.ports) {
    if (adoption.isTaken(transport, number)) return `the pod has port ${number} too`;
    if (transport === 'SCTP') return `its port ${number} is SCTP`;
    if (number < minPort) return `the pod's ${SYSCTL} is above ${number}`;
  }
  const isAwaited = adoption.survey
    .textsOf(adoption.workload)
    .filter(waitsByConnecting)
    .some(
      (script) =>
        mentions.some(
          ({ text }) =>
            text === script || (text.variable && script.written.includes(text.variable)),
        ) || script.expanded.split(/[^\w-]+/).includes(service.name),
    );
  return isAwaited
    ? 'a script waits for its port, which the sidecar would open at once'
    : undefined;
}

function sysctlOf({ workload }: Adoption): unknown {
  return listAt(workload.pod, 'securityContext', 'sysctls').find(named(SYSCTL));
}

/** Returns false if the user has removed one of the Service's listeners. */
export function addAlias(adoption: Adoption, call: Call, mayReportLoad: MayReportLoad): boolean {
  const { workload, configuration, edits } = adoption;
  const { service } = call;
  const ip =
    service.ports
      .flatMap((port) => configuration.addressesOf(upstreamOf(adoption, port)))
      .find(({ host }) => host.startsWith(ALIASES.prefix) && host !== LOOPBACK)?.host ??
    freeAlias(adoption);
  const listening = service.ports.map((port) =>
    listen(adoption, port, `${ip}:${port.number}`, mayReportLoad),
  );
  if (listening.includes(false)) return false;

  edits.push({ path: ['hostAliases'], add: { ip, hostnames: hostNamesOf(adoption, call) } });
  const opensLowPorts: Edit = {
    path: ['securityContext', 'sysctls'],
    add: { name: SYSCTL, value: '0' },
  };
  const isOpen = [sysctlOf(adoption), ...edits.map(({ add }) => add)].some(named(SYSCTL));
  if (!isOpen && service.ports.some(({ number }) => number < PRIVILEGED_PORTS)) {
    if (isUnset(workload.pod.securityContext)) edits.push({ path: ['securityContext'], to: {} });
    edits.push(opensLowPorts);
  }
  return true;
}

function freeAlias({ configuration }: Adoption): string {
  const used = [
    ...configuration.addresses.map(({ text }) => text),
    ...Object.values(configuration.derived),
  ];
  for (let count = ALIASES.first; ; count++) {
    const ip = `${ALIASES.prefix}${count >> 8}.${count & 255}`;
    if (!used.some((address) => address.startsWith(`${ip}:`))) return ip;
  }
}

function hostNamesOf({ workload }: Adoption, { service, mentions }: Call): string[] {
  const { name, namespace } = service;
  const qualified = ['', '.svc', '.svc.cluster.local'].map((end) => `${name}.${namespace}${end}`);
  return [
    ...new Set([
      ...(namespace === workload.namespace ? [name] : []),
      ...(namespace === undefined ? [] : qualified),
      // The names as they are written, for a cluster whose domain is not `cluster.local`.
      ...mentions.map(({ host }) => host.replace(/\.$/, '')).filter((host) => host.includes('.')),
    ]),
  ];
}
