// The other objects of the input that affect a workload: its Services and NetworkPolicies.
import { isRecord } from '../config/shape.js';
import type { Resource, Workload } from './workloads.js';
import { at, listAt, mappingAt, textAt } from './yaml/data.js';

export function inNamespaceOf(
  workload: Resource,
  kind: string,
  all: readonly Resource[],
): Resource[] {
  return all.filter((each) => each.kind === kind && each.namespace === workload.namespace);
}

/** Whether a Service selects the workload's pods. One with no selector selects nothing. */
export function serves({ value }: Resource, workload: Pick<Workload, 'podMetadata'>): boolean {
  const matchLabels = at(value, 'spec', 'selector');
  const hasSelector = isRecord(matchLabels) && Object.keys(matchLabels).length > 0;
  return hasSelector && selects({ matchLabels }, workload);
}

/** The `spec` of each NetworkPolicy that selects the workload. */
export function policiesOf(workload: Workload, all: readonly Resource[]): unknown[] {
  return inNamespaceOf(workload, 'NetworkPolicy', all)
    .map(({ value }) => value.spec)
    .filter((spec) => selects(at(spec, 'podSelector'), workload));
}

/** Whether a NetworkPolicy's egress rule lets all pass. */
export function allowsAllEgress(rule: unknown): boolean {
  return listAt(rule, 'to').length + listAt(rule, 'ports').length === 0;
}

/** Whether an entry of a NetworkPolicy rule's `ports` names this port, by its number or its name. */
export function coversPort(range: unknown, port: unknown): boolean {
  const first = at(range, 'port');
  if (typeof first !== 'number' || typeof port !== 'number') return first === port;
  return first <= port && port <= Number(at(range, 'endPort') ?? first);
}

/** Whether policies limit this direction for the workload, with no rule that `isOpen`. */
export function isRestricted(
  direction: 'Ingress' | 'Egress',
  workload: Workload,
  all: readonly Resource[],
  isOpen: (rule: unknown) => boolean,
): boolean {
  const rulesOf = (spec: unknown): readonly unknown[] => listAt(spec, direction.toLowerCase());
  const policies = policiesOf(workload, all).filter((spec) => {
    const types = listAt(spec, 'policyTypes');
    if (types.length > 0) return types.includes(direction);
    return direction === 'Ingress' || rulesOf(spec).length > 0;
  });
  return policies.length > 0 && !policies.flatMap(rulesOf).some(isOpen);
}

function selects(selector: unknown, { podMetadata }: Pick<Workload, 'podMetadata'>): boolean {
  const labelOf = (key: string): unknown => at(podMetadata, 'labels', key);
  const wanted = mappingAt(selector, 'matchLabels');
  const holds = (expression: unknown): boolean => {
    const label = labelOf(textAt(expression, 'key') ?? '');
    const operator = textAt(expression, 'operator') ?? '';
    const isFound = operator.endsWith('In')
      ? listAt(expression, 'values').includes(label)
      : label !== undefined;
    return isFound !== operator.includes('Not');
  };
  return (
    Object.entries(wanted).every(([key, text]) => labelOf(key) === text) &&
    listAt(selector, 'matchExpressions').every(holds)
  );
}
