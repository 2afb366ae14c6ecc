// `--wire`: the edits to the user's own containers and Services that route traffic through the
// sidecar.
import { isRecord } from '../config/shape.js';
import type { Draft } from './draft.js';
import { inNamespaceOf, serves } from './neighbours.js';
import { injectedContainer, named } from './pod.js';
import { containersOf, transportOf } from './review.js';
import type { Settings } from './settings.js';
import { variablesOf } from './traffic.js';
import type { Resource, Workload } from './workloads.js';
import { at, isUnset, listAt, mappingAt, same } from './yaml/data.js';

/** How long a stopping app goes on serving, as in the chart. */
export const PRE_STOP_SLEEP = { sleep: { seconds: 5 } };
const PORTS = ['spec', 'ports'];

interface Variable {
  readonly name: unknown;
  readonly value: unknown;
}

/**
 * What was done to one workload, so that it can be undone. Stored as JSON: keep the keys as they
 * are.
 */
export interface Wiring {
  readonly containers: readonly { name: unknown; variables: Variable[]; paused: boolean }[];
  /** The variables that the sidecar's container got, for those of the app to work. */
  readonly sidecar?: readonly Variable[];
  /** `from` is the `targetPort` that it had, if any. */
  readonly ports: readonly { service: unknown; port: unknown; from: unknown; to: number }[];
}

export interface WiringContext {
  readonly draft: Draft;
  readonly resources: readonly Resource[];
  /** The workloads whose pods will have no sidecar. */
  readonly bystanders: readonly Workload[];
}

/**
 * Plans the wiring and changes nothing, so that two workloads behind one Service both see it
 * unedited.
 */
export function wiringOf(
  workload: Workload,
  { listeners, inbound }: Settings,
  { draft, resources, bystanders }: WiringContext,
): Wiring {
  const pod = draft.get(workload, workload.podPath);
  const apps = listAt(pod, 'containers');
  const taken = containersOf(pod)
    .flatMap((each) => listAt(each, 'ports'))
    .map((each) => Number(at(each, 'containerPort')));
  const wanted = variablesOf(listeners, taken);
  const sidecar = missingFrom(injectedContainer(pod), wanted.sidecar);
  const services = inNamespaceOf(workload, 'Service', resources).filter((each) =>
    serves(each, workload),
  );
  const containers = apps.map((app) => ({
    name: at(app, 'name'),
    variables: missingFrom(app, wanted.app),
    paused:
      workload.group !== 'batch' &&
      (services.length + inbound.length > 0 || listAt(app, 'ports').length > 0) &&
      isUnset(at(app, 'lifecycle', 'preStop')),
  }));

  const declared = apps.flatMap((app) => listAt(app, 'ports'));
  const isShared = (service: Resource): boolean =>
    bystanders.some((each) => each.namespace === service.namespace && serves(service, each));
  const ports = services
    .filter((service) => !isShared(service))
    .flatMap((service) =>
      listAt(draft.get(service, ['spec']), 'ports').flatMap((entry) => {
        const [port, from] = [at(entry, 'port'), at(entry, 'targetPort')];
        const target = at(declared.find(named(from ?? '')), 'containerPort') ?? from ?? port;
        const to = isTcp(entry) ? inbound.find(({ app }) => app === target)?.listen : undefined;
        return to === undefined ? [] : [{ service: service.name, port, from, to }];
      }),
    );
  return { containers, ports, ...(sidecar.length > 0 && { sidecar }) };
}

function missingFrom(container: unknown, variables: ReadonlyMap<string, string>): Variable[] {
  return [...variables]
    .filter(([name]) => !listAt(container, 'env').some(named(name)))
    .map(([name, value]) => ({ name, value }));
}

export function wire(
  workload: Workload,
  wiring: Wiring,
  context: Pick<WiringContext, 'draft' | 'resources'>,
): void {
  editContainers(workload, wiring, context.draft, (app, { variables, paused }) => {
    const hooks = mappingAt(app, 'lifecycle');
    return {
      env: [...listAt(app, 'env'), ...variables],
      lifecycle: paused ? { ...hooks, preStop: PRE_STOP_SLEEP } : app.lifecycle,
    };
  });
  editPorts(workload, wiring, context, (_now, { to }) => to);
}

/** Undoes `wire`. A value that the user has changed since is left alone. */
export function unwire(
  workload: Workload,
  wiring: Wiring,
  context: Pick<WiringContext, 'draft' | 'resources'>,
): void {
  editContainers(workload, wiring, context.draft, (app, { variables, paused }) => {
    const hooks = Object.entries(mappingAt(app, 'lifecycle'));
    const others = hooks.filter(
      ([hook, action]) => hook !== 'preStop' || !same(action, PRE_STOP_SLEEP),
    );
    const rest = others.length > 0 ? Object.fromEntries(others) : undefined;
    return {
      env: without(variables, app),
      lifecycle: paused ? rest : app.lifecycle,
    };
  });
  editPorts(workload, wiring, context, (now, { from, to }) => (now === to ? from : now));

  const { draft } = context;
  const pod = draft.get(workload, workload.podPath);
  const index = listAt(pod, 'initContainers').indexOf(injectedContainer(pod));
  if (index < 0 || !wiring.sidecar?.length) return;
  const env = without(wiring.sidecar, injectedContainer(pod));
  draft.set(workload, [...workload.podPath, 'initContainers', index, 'env'], env);
}

function without(variables: readonly Variable[], container: unknown): unknown[] {
  return listAt(container, 'env').filter((each) => !variables.some((ours) => same(ours, each)));
}

/**
 * Reads back the ConfigMap's annotation. Undefined if the workload was not wired, or the annotation
 * is corrupt.
 */
export function wiringIn(note: unknown): Wiring | undefined {
  if (!isRecord(note)) return undefined;
  const variableOf = (it: unknown): Variable => ({ name: at(it, 'name'), value: at(it, 'value') });
  return {
    sidecar: listAt(note, 'sidecar').map(variableOf),
    containers: listAt(note, 'containers').map((each) => ({
      name: at(each, 'name'),
      variables: listAt(each, 'variables').map(variableOf),
      paused: at(each, 'paused') === true,
    })),
    ports: listAt(note, 'ports').map((each) => ({
      service: at(each, 'service'),
      port: at(each, 'port'),
      from: at(each, 'from'),
      to: Number(at(each, 'to')),
    })),
  };
}

function editContainers(
  workload: Workload,
  { containers }: Wiring,
  draft: Draft,
  edit: (app: Record<string, unknown>, done: Wiring['containers'][number]) => object,
): void {
  const path = [...workload.podPath, 'containers'];
  const edited = listAt(draft.get(workload, path)).map((app) => {
    const done = containers.find(({ name }) => named(name)(app));
    return done && isRecord(app) ? { ...app, ...edit(app, done) } : app;
  });
  draft.set(workload, path, edited);
}

function editPorts(
  workload: Workload,
  { ports }: Wiring,
  { draft, resources }: Pick<WiringContext, 'draft' | 'resources'>,
  edit: (now: unknown, done: Wiring['ports'][number]) => unknown,
): void {
  for (const done of ports) {
    const service = inNamespaceOf(workload, 'Service', resources).find(
      ({ name }) => name === done.service,
    );
    if (!service) continue;
    const index = listAt(draft.get(service, PORTS)).findIndex(
      (entry) => at(entry, 'port') === done.port && isTcp(entry),
    );
    const path = [...PORTS, index, 'targetPort'];
    if (index >= 0) draft.set(service, path, edit(draft.get(service, path), done));
  }
}

function isTcp(port: unknown): boolean {
  return transportOf(port) === 'TCP';
}
