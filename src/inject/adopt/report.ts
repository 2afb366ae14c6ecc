// What `--auto` tells the user: who calls whom, and how to apply it.
import { table } from '../../support/table.js';
import type { Resource, Workload } from '../workloads.js';
import { at, isUnset, listAt } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { appsOf, servedPortsOf, type Service } from './services.js';

export const REMOVAL =
  'one apply removes it; once the pods have rolled, run kubectl delete ' +
  'configmap,role,rolebinding --selector plimsoll/injected=true, unless other workloads keep theirs';

export function tableOf(adoptions: readonly Adoption[]): string[] {
  const hasNamespaces = new Set(adoptions.map(({ workload }) => workload.namespace)).size > 1;
  const nameOf = ({ name = '', namespace }: Workload): string =>
    hasNamespaces && namespace ? `${name}.${namespace}` : name;
  const rows = adoptions.flatMap(({ workload, inbound, calls, configuration }) => {
    const ports = [...inbound.keys()].join(', ') || '-';
    const none = ['-', configuration.isEmpty ? 'no sidecar' : ''];
    return (calls.length > 0 ? calls : [none]).map((call, index) =>
      index === 0 ? [nameOf(workload), ports, ...call] : ['', '', ...call],
    );
  });
  return rows.length > 0 ? table([['WORKLOAD', 'INBOUND', 'CALLS', 'HOW'], ...rows], 4) : [];
}

/** `fresh` are those that get their sidecar now, and `waiting` the Services that cannot move yet. */
export function closingNotesOf(
  all: readonly Adoption[],
  fresh: readonly Adoption[],
  waiting: ReadonlySet<Service>,
  isWiring: boolean,
): string[] {
  const about = (test: (adoption: Adoption) => unknown, text: string): string[] => {
    const names = fresh.filter(test).map(({ workload }) => workload.name);
    return names.length > 0 ? [`${names.join(', ')}: ${text}`] : [];
  };
  const isServed = ({ workload, survey }: Adoption): boolean =>
    servedPortsOf(workload, survey.services).size > 0;
  const services = [...waiting].map(({ name }) => name).join(', ');
  const applies = services
    ? `two applies adopt it, since the pods of ${services} have no name for their port. Apply this; ` +
      'once the pods have rolled, give it to inject --wire and apply that. For a first install, add --wire now'
    : isWiring && fresh.length === 0
      ? 'this apply finishes the adoption; keep this output in place of the earlier one'
      : 'one apply is enough';
  return [
    ...about(
      (each) => each.survey.resources.some((scaler) => scalesByPod(scaler, each.workload)),
      "the autoscaler will count the sidecar's use and requests too; a ContainerResource metric counts the app's alone",
    ),
    ...unknownPortsOf(all),
    ...(all.some(({ calls }) => calls.some(([, how]) => how.includes('the pod has port')))
      ? [
          'a call whose port the pod has too can be taken by name once its Service has another port, such as 80',
        ]
      : []),
    ...about(
      ({ workload }) => ['Job', 'Pod'].includes(workload.kind),
      'Kubernetes cannot change a Job or a Pod; if it exists, delete it before you apply',
    ),
    ...about(
      (each) => isServed(each) && stopsBeforeStarting(each.workload),
      'no pod is ready during a rollout, so this one loses requests as any would',
    ),
    ...about(
      (each) =>
        isServed(each) &&
        appsOf(each.workload).some((app) => isUnset(at(app, 'lifecycle', 'preStop'))),
      'the pods that run now have no preStop pause, so this one rollout may lose requests as any of theirs would',
    ),
    ...(fresh.some(({ inbound }) => inbound.size > 0)
      ? [
          'on an inbound port, an app sees its callers as 127.0.0.1; be sure that none trusts that address',
        ]
      : []),
    ...(all.some(({ configuration }) => !configuration.isEmpty) ? [applies] : []),
  ];
}

function unknownPortsOf(adoptions: readonly Adoption[]): string[] {
  const ports = adoptions.flatMap(({ workload, survey }) => {
    const protocols = survey.protocols.ofPods(workload);
    if ([...protocols.values()].some(Boolean)) return [];
    return [...servedPortsOf(workload, survey.services).values()]
      .flat()
      .filter(({ service }) => !service.isHeadless)
      .map(({ service, number }) => `${service.name}:${number}`);
  });
  const list = [...new Set(ports)].join(', ');
  return list
    ? [`nothing says what ${list} speak; give appProtocol: http or grpc to those that do`]
    : [];
}

function scalesByPod({ kind, namespace, value }: Resource, workload: Workload): boolean {
  const metrics = listAt(value, 'spec', 'metrics');
  return (
    kind === 'HorizontalPodAutoscaler' &&
    namespace === workload.namespace &&
    at(value, 'spec', 'scaleTargetRef', 'name') === workload.name &&
    (metrics.length === 0 || metrics.some((metric) => at(metric, 'type') === 'Resource'))
  );
}

function stopsBeforeStarting({ kind, value }: Workload): boolean {
  if (at(value, 'spec', 'strategy', 'type') === 'Recreate') return true;
  return kind === 'StatefulSet' && (at(value, 'spec', 'replicas') ?? 1) === 1;
}
