// Puts the sidecar between a workload's Services and its app. A port's name is resolved pod by pod, so
// in a new pod the name goes to the sidecar while in an old one it still leads to the app.
import { coversPort, policiesOf } from '../neighbours.js';
import { appPortsIn } from '../review.js';
import type { Workload } from '../workloads.js';
import { at, listAt, type Mapping } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import type { Step } from './edits.js';
import { isHttp, PROBES } from './protocols.js';
import { appsOf, declaredPortsOf, numberIn, servedPortsOf } from './services.js';
import type { Service, ServicePort } from './services.js';
import { addressVariablesOf } from './texts.js';

const FIRST_PORT = 7143;
const MAX_NAME_LENGTH = 15;
const LISTENS = /(?<!adverti[sz]ed?\W?)(bind|listen|host|addr)\w*\W*$/i;
/** Where a container may name one of its ports. */
const ACTIONS = [
  ...PROBES.map((probe) => [probe]),
  ['lifecycle', 'postStart'],
  ['lifecycle', 'preStop'],
].flatMap((path) => ['httpGet', 'tcpSocket'].map((action) => [...path, action, 'port']));

export function adoptInbound(adoption: Adoption): void {
  const { workload, survey, configuration } = adoption;
  const protocols = survey.protocols.ofPods(workload);
  const isStore = survey.isStore(workload);
  for (const [app, all] of servedPortsOf(workload, survey.services)) {
    // The clients of a headless Service dial the app's own port.
    const ports = all.filter(({ service }) => !service.isHeadless);
    if (ports.length === 0 || !isHttp(protocols.get(app))) continue;
    if (isStore && !ports.some((port) => survey.isCalled(port))) continue;

    const planned = configuration.inboundFor(app) ?? adoption.freePort(FIRST_PORT);
    const obstacle = obstacleTo(adoption, ports, app, planned);
    if (obstacle) {
      adoption.notes.push(`its callers go straight to port ${app}, since ${obstacle}`);
      continue;
    }
    const protocol = protocols.get(app) === 'http2' ? 'http2' : undefined;
    const entry = { listen: `:${planned}`, app: `127.0.0.1:${app}`, protocol };
    if (configuration.addInbound(app, entry)) movePortName(adoption, ports, app, planned);
  }
}

function obstacleTo(
  adoption: Adoption,
  ports: readonly ServicePort[],
  app: number,
  listen: number,
): string | undefined {
  const { workload, survey } = adoption;
  if (ports.some(({ service }) => at(service.value, 'spec', 'externalTrafficPolicy') === 'Local'))
    return "its Service keeps the client's address, by externalTrafficPolicy";
  if (appsOf(workload).some((container) => bindsPodAddress(adoption, container)))
    return "it seems to listen on its pod's address, and not on loopback";

  const names = declaredPortsOf(workload).flatMap((each) => (each.number === app ? each.name : []));
  const opens = (rules: readonly unknown[], wanted: readonly unknown[]): boolean =>
    rules
      .flatMap((rule) => listAt(rule, 'ports'))
      .some((range) => wanted.some((port) => coversPort(range, port)));
  const rules = [
    ...policiesOf(workload, survey.resources).map((spec) => listAt(spec, 'ingress')),
    ...survey.resources
      .filter(({ kind }) => kind === 'NetworkPolicy')
      .map(({ value }) => listAt(value, 'spec', 'egress')),
  ];
  return rules.some((each) => opens(each, [app, ...names]) && !opens(each, [listen]))
    ? `a NetworkPolicy opens that port and not ${listen}; open both, and inject again`
    : undefined;
}

function bindsPodAddress({ workload, survey }: Adoption, container: Mapping): boolean {
  const texts = survey.textsOf(workload).filter((text) => text.container === container);
  return addressVariablesOf(container).some(
    (name) =>
      LISTENS.test(name) ||
      texts.some(({ variable = '', written }) =>
        `${variable}=${written}`
          .split(name)
          .slice(0, -1)
          .some((before) => LISTENS.test(before.slice(-60))),
      ),
  );
}

/**
 * Moves the port's name from the app's port to the sidecar's. The new port is declared on the app's
 * container, since the names of a sidecar's own ports count only from Kubernetes 1.33.
 */
function movePortName(
  adoption: Adoption,
  ports: readonly ServicePort[],
  app: number,
  listen: number,
): void {
  const { workload, edits } = adoption;
  const declared = declaredPortsOf(workload).filter(({ number }) => number === app);
  const port =
    declared.find(({ name }) => ports.some(({ target }) => target === name)) ?? declared[0];
  const name = port?.name ?? `plimsoll-${app}`;
  const container = port?.container ?? appsOf(workload)[0];
  const list: Step[] = ['containers', { name: container?.name }, 'ports'];
  adoption.inbound.set(app, name);

  if (port?.name !== undefined) {
    const renamed = unusedName(workload, `app-${name}`, `app-${app}`);
    edits.push({ path: [...list, { name }, 'name'], from: name, to: renamed });
    for (const each of appsOf(workload)) {
      for (const path of ACTIONS.filter((action) => at(each, ...action) === name))
        edits.push({ path: ['containers', { name: each.name }, ...path], from: name, to: renamed });
    }
  }
  edits.push({ path: list, add: { name, containerPort: listen } });
}

function unusedName({ pod }: Workload, wanted: string, fallback: string): string {
  const names = appPortsIn(pod).map((port) => at(port, 'name'));
  return wanted.length <= MAX_NAME_LENGTH && !names.includes(wanted) ? wanted : fallback;
}

/**
 * Changes each Service's numeric `targetPort` to the port's name. That is safe at once if all its
 * pods already had that name. Returns the Services that must wait until their pods have rolled.
 */
export function moveServices(
  adoptions: readonly Adoption[],
  hasRolled: (adoption: Adoption, name: string | undefined) => boolean,
): Set<Service> {
  const waiting = new Set<Service>();
  const adoptionOf = (workload: Workload): Adoption | undefined =>
    adoptions.find((each) => each.workload === workload);
  for (const adoption of adoptions) {
    const { workload, survey } = adoption;
    for (const [app, ports] of servedPortsOf(workload, survey.services)) {
      const name = adoption.inbound.get(app);
      for (const { service, target, value } of name ? ports : []) {
        if (service.isHeadless || target !== app) continue;
        const hadName = (each: Workload): boolean => numberIn(each, name) === app;
        const getsName = (each: Workload): boolean =>
          hadName(each) || adoptionOf(each)?.inbound.get(app) === name;
        const all = (test: typeof hadName): boolean =>
          !service.hasOtherPods && service.workloads.every(test);
        if (all(hasRolled(adoption, name) ? getsName : hadName)) {
          const path = ['spec', 'ports', { port: value.port, name: value.name }, 'targetPort'];
          adoption.edits.push({ service: service.name, path, from: value.targetPort, to: name });
        } else if (all(getsName)) waiting.add(service);
        else {
          adoption.notes.push(
            `the Service ${service.name} goes straight to port ${app}, since that port is not named ${name} in all its pods`,
          );
        }
      }
    }
  }
  return waiting;
}
