// Decides how each of a workload's calls goes: by the Service's own names, by a rewritten address, or
// as it always has.
import { isClosed, isFree } from '../neighbours.js';
import { listAt } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { alias, obstacleToAlias } from './aliases.js';
import { nameFrom, portOf, type Call } from './calls.js';
import { isHttp, type Protocol } from './protocols.js';
import { Rewriting } from './rewriting.js';
import { ownRuleOf, type Service, type ServicePort } from './services.js';
import { upstreamOf, type Reports } from './upstreams.js';

const LABELS = new Map(Object.entries({ http: 'HTTP', http2: 'HTTP/2', grpc: 'gRPC' }));

export function takeCalls(adoption: Adoption, calls: readonly Call[], reports: Reports): void {
  const { workload, survey, configuration, notes } = adoption;
  const rewriting = new Rewriting(adoption, reports);
  for (const call of calls) {
    const { service } = call;
    const callee = nameFrom(workload, service);
    const ports = portsOf(adoption, call);
    const label = ports.map((port) => `${callee}:${port.number}`).join(', ') || callee;
    const words = new Set(ports.map((port) => LABELS.get(survey.protocols.ofService(port) ?? '')));
    const goes = (how: string): unknown =>
      adoption.calls.push([label, `${[...words].join(', ')}, ${how}`]);
    // `*` names Services that it never calls.
    const isMeant = call.isNamed || call.mentions.length > 0;
    const stays = (reason: string): unknown =>
      adoption.calls.push([label, `on the Service: ${reason}`]);

    const rule =
      ownRuleOf(service) ?? (ports.length > 0 ? undefined : 'not known to speak HTTP or gRPC');
    if (rule) {
      if (isMeant) stays(rule);
      continue;
    }
    const obstacle = obstacleTo(adoption, service);
    const problem = obstacle ?? obstacleToAlias(adoption, call);
    if (!problem) {
      if (alias(adoption, call, reports)) goes('by its own name');
      else stays('its listener has been taken out');
      continue;
    }
    for (const port of service.ports) configuration.withdrawAlias(upstreamOf(adoption, port));
    const places = obstacle ? '' : rewriting.take(service).join(', ');
    if (places) goes(`by ${places}`);
    else stays(problem);
    const which = places ? `calls to ${callee} that do not go by ${places}` : `calls to ${callee}`;
    notes.push(`its ${which} stay on the Service: ${problem}`);
  }
  adoption.edits.push(...rewriting.edits());
  noteStrangers(adoption);
}

/** Of the names that look like a Service's, and are none that the input has. */
function noteStrangers(adoption: Adoption): void {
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

/** Those that it calls and that speak HTTP. A store's page of metrics does not make it a web server. */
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
  if (isClosed('Egress', workload, survey.resources, isFree))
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
