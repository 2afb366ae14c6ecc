// Leads a workload's calls to its sidecar: by the Service's own names where it can, else by a variable.
import { isClosed, isFree } from '../neighbours.js';
import { named } from '../pod.js';
import { at, isNothing, listAt, textAt, type Mapping } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { nameFrom, portOf, type Call, type Mention } from './calls.js';
import type { Edit, Step } from './edits.js';
import { isHttp, type Protocol } from './protocols.js';
import { appsOf, ownRuleOf, preferenceOf, type Service, type ServicePort } from './services.js';
import type { Text } from './texts.js';

const LOOPBACK = '127.0.0.1';
/** Each Service's names lead to an address of their own, from this one up. */
const ALIASES = { prefix: '127.0.', first: 71 * 256 + 1 };
/** For calls that go by a variable. */
const FIRST_PORT = 7150;
const SYSCTL = 'net.ipv4.ip_unprivileged_port_start';
const PRIVILEGED_PORTS = 1024;
/** An init container that waits in these ways would take the sidecar's listener for the Service. */
const WAITS_BY_CONNECTING = /\bnc\b|\/dev\/tcp|wait-for|telnet|tcp:\/\//;
/** The default would cut a long poll that the Service carries. */
const TIMEOUTS = { headers: '1h' };
const LABELS = new Map(Object.entries({ http: 'HTTP', http2: 'HTTP/2', grpc: 'gRPC' }));

/** Tells whether a port's pods will have an inbound entry, and so report their load. */
type Reports = (port: ServicePort) => boolean;

export function takeCalls(adoption: Adoption, calls: readonly Call[], reports: Reports): void {
  const { workload, survey } = adoption;
  const moved = new Map<ServicePort, number>();
  for (const call of calls) {
    const { service } = call;
    const callee = nameFrom(workload, service);
    const ports = portsOf(adoption, call);
    const label = ports.map((port) => `${callee}:${port.number}`).join(', ');
    const words = new Set(ports.map((port) => LABELS.get(survey.protocols.ofService(port) ?? '')));
    const stays = (reason: string, isNews: boolean): void => {
      // `*` names Services that it never calls.
      if (isNews || call.isNamed || call.mentions.length > 0)
        adoption.calls.push([label || callee, `on the Service: ${reason}`]);
      if (isNews) adoption.notes.push(`its calls to ${callee} stay on the Service: ${reason}`);
    };

    const rule = ownRuleOf(service);
    const obstacle = obstacleTo(adoption, service);
    if (rule) stays(rule, false);
    else if (ports.length === 0) stays('not known to speak HTTP or gRPC', false);
    else if (obstacle) stays(obstacle, true);
    else {
      const problem = capture(adoption, call, reports);
      const variables = problem ? redirect(adoption, call, reports, moved) : [];
      const how = problem ? `by ${variables.join(', ')}` : 'by its own name';
      if (problem && variables.length === 0) stays(problem, true);
      else adoption.calls.push([label, `${[...words].join(', ')}, ${how}`]);
      if (variables.length === 0) continue;
      adoption.notes.push(
        `only its calls ${how} reach ${callee} through the sidecar, and others stay on the Service: ${problem}`,
      );
    }
  }
  rewriteVariables(adoption, moved);

  for (const { service, host, scheme } of survey.mentionsOf(workload)) {
    if (service || !scheme?.startsWith('http') || host.startsWith('kubernetes.')) continue;
    const [name] = host.split('.');
    const isUnplaced = survey.services.some((each) => each.name === name && !each.namespace);
    if (isUnplaced)
      adoption.notes.push(
        `its calls to ${host} stay on the Service; give --namespace to take them`,
      );
    else if (host.includes('.svc')) adoption.calls.push([host, 'on the Service: not in the input']);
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

/** Leads all its names, and so all its ports, to the sidecar. Gives why it cannot, if so. */
function capture(adoption: Adoption, call: Call, reports: Reports): string | undefined {
  const { workload, survey, configuration, edits } = adoption;
  const { service } = call;
  const sysctl = listAt(workload.pod, 'securityContext', 'sysctls').find(named(SYSCTL));
  for (const { number, transport } of service.ports) {
    if (adoption.isTaken(transport, number)) return `the pod has port ${number} too`;
    if (transport === 'SCTP') return `its port ${number} is SCTP`;
    if (number < Number(at(sysctl, 'value') ?? 0)) return `the pod's ${SYSCTL} is above ${number}`;
  }
  const isAwaited = survey
    .textsOf(workload)
    .some(
      ({ container, variable, expanded }) =>
        !variable &&
        !appsOf(workload).includes(container) &&
        WAITS_BY_CONNECTING.test(expanded) &&
        (expanded.includes(service.name) ||
          call.mentions.some((it) => it.text.container === container)),
    );
  if (isAwaited)
    return 'an init container waits for its port, which the sidecar would open at once';

  const ip =
    service.ports
      .flatMap((port) => configuration.addressesOf(upstreamOf(adoption, port)))
      .find(({ host }) => host.startsWith(ALIASES.prefix) && host !== LOOPBACK)?.host ??
    freeAlias(adoption);
  const listening = service.ports.map((port) =>
    listen(adoption, port, `${ip}:${port.number}`, reports),
  );
  if (listening.includes(false)) return 'its listener has been taken out';

  edits.push({ path: ['hostAliases'], add: { ip, hostnames: hostNamesOf(adoption, call) } });
  const opensLowPorts: Edit = {
    path: ['securityContext', 'sysctls'],
    add: { name: SYSCTL, value: '0' },
  };
  const isOpen = sysctl ?? edits.some(({ add }) => named(SYSCTL)(add));
  if (!isOpen && service.ports.some(({ number }) => number < PRIVILEGED_PORTS)) {
    if (isNothing(workload.pod.securityContext)) edits.push({ path: ['securityContext'], to: {} });
    edits.push(opensLowPorts);
  }
  return undefined;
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
      // Of a cluster with another domain.
      ...mentions.map(({ host }) => host.replace(/\.$/, '')).filter((host) => host.includes('.')),
    ]),
  ];
}

/** Gives a listener to each port that a variable names, and tells which variables those are. */
function redirect(
  adoption: Adoption,
  { service, mentions }: Call,
  reports: Reports,
  moved: Map<ServicePort, number>,
): string[] {
  const { workload, survey, configuration } = adoption;
  // Its own address may be what a pod tells others.
  if (service.workloads.includes(workload)) return [];
  const variables = new Set<string>();
  for (const text of new Set(mentions.map((mention) => mention.text))) {
    for (const mention of rewritable(adoption, text)) {
      const port = portOf(mention);
      if (port?.service !== service || !isHttp(survey.protocols.ofService(port))) continue;
      const earlier = configuration.addressesOf(upstreamOf(adoption, port));
      const number =
        earlier.find(({ host }) => host === LOOPBACK)?.port ?? adoption.freePort(FIRST_PORT);
      const host = port.number === 80 ? mention.host : `${mention.host}:${port.number}`;
      if (!listen(adoption, port, `${LOOPBACK}:${number}`, reports, host)) continue;
      moved.set(port, number);
      variables.add(text.variable ?? '');
    }
  }
  return [...variables];
}

/** The places in a variable that give a whole address. */
function rewritable({ workload, survey }: Adoption, text: Text): Mention[] {
  const { container, variable } = text;
  const hasProxy = survey
    .textsOf(workload)
    .some((each) => each.container === container && /^https?_proxy$/i.test(each.variable ?? ''));
  if (!variable || hasProxy || !appsOf(workload).includes(container)) return [];
  return (
    survey
      .mentionsIn(workload, text, 'written')
      // With several ports, the host may be used with another than the one beside it.
      .filter(({ port, portText, service }) => port && (!portText || service?.ports.length === 1))
  );
}

function rewriteVariables(adoption: Adoption, moved: ReadonlyMap<ServicePort, number>): void {
  const values = new Map<Text, string>();
  for (const text of moved.size > 0 ? adoption.survey.textsOf(adoption.workload) : []) {
    for (const mention of rewritable(adoption, text).reverse()) {
      const { start, end, portText } = mention;
      const port = portOf(mention);
      const number = port && moved.get(port);
      if (!number) continue;
      const value = values.get(text) ?? text.written;
      const address = portText ? LOOPBACK : `${LOOPBACK}:${number}`;
      values.set(text, value.slice(0, start) + address + value.slice(end));
      if (portText) values.set(portText, String(number));
    }
  }
  for (const [text, value] of values) adoption.edits.push(...assignment(text, value));
}

/** A ConfigMap may serve other pods too, so the container gets a variable of its own. */
function assignment({ container, variable: name, written }: Text, value: string): Edit[] {
  const list: Step[] = ['containers', { name: container.name }, 'env'];
  const entry = listAt(container, 'env').findLast(named(name));
  if (!entry) return [{ path: list, add: { name, value } }];
  if (textAt(entry, 'value'))
    return [{ path: [...list, { name }, 'value'], from: written, to: value }];
  return [{ path: [...list, { name }], from: entry, to: { name, value } }];
}

/** `host` is what the callee is to see, where the app no longer sends it. */
function listen(
  adoption: Adoption,
  port: ServicePort,
  address: string,
  reports: Reports,
  host?: string,
): boolean {
  const { workload, survey, configuration } = adoption;
  const { service, name, number, transport } = port;
  const speaks = survey.protocols.ofService(port);
  const upstream = upstreamOf(adoption, port);
  // A name of digits would be read as a number.
  const suffix = name === undefined ? '' : `:${/^\d+$/.test(name) ? number : name}`;
  const settings: Mapping = {
    service: nameFrom(workload, service) + suffix,
    protocol: speaks === 'http2' ? speaks : undefined,
    prefer: preferenceOf(service),
    load: reports(port) ? undefined : false,
    timeouts: isHttp(speaks) ? TIMEOUTS : undefined,
  };
  return configuration.upstream(upstream, settings, {
    listen: address,
    protocol: isHttp(speaks) ? undefined : transport.toLowerCase(),
    upstream,
    routes: host === undefined ? undefined : [{ upstream, rewrite: { host } }],
  });
}

/** No Service has `_` in its name, so that one's port cannot be taken for another. */
function upstreamOf({ workload }: Adoption, port: ServicePort): string {
  const name = nameFrom(workload, port.service);
  return port === port.service.ports[0] ? name : `${name}_${port.name ?? port.number}`;
}
