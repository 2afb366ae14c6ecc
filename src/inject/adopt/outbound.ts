// Decides how each of a workload's calls is routed: to the sidecar by a host alias or by a
// rewritten address, or straight to the Service as before.
import { isRestricted, allowsAllEgress } from '../neighbours.js';
import { listAt } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { addAlias, obstacleToAlias } from './aliases.js';
import { nameFrom, portOf, type Call } from './calls.js';
import { isHttp, type Protocol } from './protocols.js';
import { AddressRewriter } from './rewriting.js';
import { routingObstacleOf, type Service, type ServicePort } from './services.js';
import { upstreamOf, type MayReportLoad } from './upstreams.js';

const LABELS = new Map(Object.entries({ http: 'HTTP', http2: 'HTTP/2', grpc: 'gRPC' }));

export function adoptCalls(
  adoption: Adoption,
  calls: readonly Call[],
  mayReportLoad: MayReportLoad,
): void {
  const { workload, survey, configuration, notes } = adoption;
  const rewriter = new AddressRewriter(adoption, mayReportLoad);
  for (const call of calls) {
    const { service } = call;
    const callee = nameFrom(workload, service);
    const ports = portsOf(adoption, call);
    const label = ports.map((port) => `${callee}:${port.number}`).join(', ') || callee;
    const words = new Set(ports.map((port) => LABELS.get(survey.protocols.ofService(port) ?? '')));
    const recordProxied = (how: string): unknown =>
      adoption.calls.push([label, `${[...words].join(', ')}, ${how}`]);
    // `--calls *` also names Services that the workload never calls.
    const isIntended = call.isNamed || call.mentions.length > 0;
    const recordDirect = (reason: string): unknown =>
      adoption.calls.push([label, `on the Service: ${reason}`]);

    const rule =
      routingObstacleOf(service) ??
      (ports.length > 0 ? undefined : 'not known to speak HTTP or gRPC');
    if (rule) {
      if (isIntended) recordDirect(rule);
      continue;
    }
    const obstacle = obstacleTo(adoption, service);
    const problem = obstacle ?? obstacleToAlias(adoption, call);
    if (!problem) {
      if (addAlias(adoption, call, mayReportLoad)) recordProxied('by its own name');
      else recordDirect('its listener has been taken out');
      continue;
    }
    for (const port of service.ports) configuration.removeAlias(upstreamOf(adoption, port));
    const places = obstacle ? '' : rewriter.take(service).join(', ');
    if (places) recordProxied(`by ${places}`);
    else recordDirect(problem);
    const which = places ? `calls to ${callee} that do not go by ${places}` : `calls to ${callee}`;
    notes.push(`its ${which} stay on the Service: ${problem}`);
  }
  adoption.edits.push(...rewriter.edits());
  noteUnknownServices(adoption);
}

/** Reports the hosts that look like a Service's name, but match no Service of the input. */
function noteUnknownServices(adoption: Adoption): void {
  const { workload, survey } = adoption;
  for (const { service, host, scheme } of survey.mentionsOf(workload)) {
    if (service || !scheme?.startsWith('http') || host.startsWith('kubernetes.')) continue;
    const [name] = host.split('.');
    const isUnplaced = survey.services.some((each) => each.name === name && !each.namespace);
    if (isUnplaced)
      adoption.notes.push(
        `its calls to ${host} stay on the Service; give --namespace to take them`,
      );
    else if (host.includes('.svc') && !adoption.calls.some(([callee]) => callee === host))
      adoption.calls.push([host, 'on the Service: not in the input']);
  }
}

/**
 * The Service's ports that the workload calls and that speak HTTP. A database's metrics port does
 * not make it a web server.
 */
function portsOf({ survey }: Adoption, { service, mentions, isNamed }: Call): ServicePort[] {
  const protocolOf = (port: ServicePort): Protocol | undefined => survey.protocols.ofService(port);
  const isStore = service.ports.some((port) => protocolOf(port) === 'store');
  const isVague = mentions.length === 0 || mentions.some(({ port }) => !port);
  const takesAll = isNamed || (isVague && !isStore);
  return service.ports.filter(
    (port) => isHttp(protocolOf(port)) && (takesAll || mentions.some((it) => portOf(it) === port)),
  );
}

function obstacleTo({ workload, survey }: Adoption, service: Service): string | undefined {
  const { pod } = workload;
  if (isRestricted('Egress', workload, survey.resources, allowsAllEgress))
    return 'a NetworkPolicy may keep the sidecar from the API server';
  if (pod.dnsPolicy === 'Default' || pod.dnsPolicy === 'None')
    return `with dnsPolicy ${pod.dnsPolicy}, its name may mean another host`;
  if (service.namespace === undefined && workload.namespace !== undefined)
    return 'it names no namespace; give --namespace';
  const own = [
    ...listAt(pod, 'hostAliases').flatMap((alias) => listAt(alias, 'hostnames')),
    pod.hostname ?? (workload.kind === 'Pod' ? workload.name : undefined),
  ];
  return own.some((name) => String(name).split('.')[0] === service.name)
    ? 'the pod has a host of that name'
    : undefined;
}
