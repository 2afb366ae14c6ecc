// The objects that come with a sidecar: its ConfigMap, and the least RBAC that its watches need.
import { createHash } from 'node:crypto';
import type { ServiceReference } from '../config/schema/source.js';
import { isRecord } from '../config/shape.js';
import { CONFIG_KEY, type Sidecar } from './pod.js';
import type { Settings } from './settings.js';
import type { Workload } from './workloads.js';
import { at, textAt, type Mapping } from './yaml/data.js';
import type { Spelling, Spellings } from './yaml/patch.js';

const RBAC = 'rbac.authorization.k8s.io';
const MAX_NAME = 253;
/** The label of every companion. Helm would overwrite `app.kubernetes.io/managed-by`. */
const INJECTED = 'plimsoll/injected';
/** The annotation that lets `--remove` write what it found, where the data alone would not say. */
const SPELLINGS = 'plimsoll/displaced';

/** A Deployment and a Job may share a name, and with `generateName` so may two Jobs. */
export function nameFor({ kind, name = '' }: Workload, namesakes: number): string {
  return shortened(`${name}-${kind.toLowerCase()}-plimsoll${namesakes ? `-${namesakes + 1}` : ''}`);
}

export function isCompanion(value: unknown): boolean {
  return at(value, 'metadata', 'labels', INJECTED) === 'true';
}

export function accountOf({ pod }: Workload): string {
  return textAt(pod, 'serviceAccountName') ?? textAt(pod, 'serviceAccount') ?? 'default';
}

export function companionsOf(
  workload: Workload,
  sidecar: Sidecar,
  displaced: Spellings,
): Mapping[] {
  const { name, settings } = sidecar;
  const annotations = { [SPELLINGS]: JSON.stringify(Object.fromEntries(displaced)) };
  const configMap = {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { ...metadata(name, workload.namespace), ...(displaced.size > 0 && { annotations }) },
    data: { [CONFIG_KEY]: settings.text },
  };
  const namespaceOf = ({ namespace }: ServiceReference): string | undefined =>
    namespace ?? workload.namespace;
  const grants = [...new Set(settings.services.map(namespaceOf))].flatMap((namespace) => {
    const services = settings.services.filter((each) => namespaceOf(each) === namespace);
    return grant(workload, name, namespace, rulesFor(services, settings.api));
  });
  return [configMap, ...grants];
}

/** What `companionsOf` noted. An annotation that was tampered with costs only the exact spelling. */
export function spellingsIn(companion: unknown): Spelling[] {
  let noted: unknown;
  try {
    noted = JSON.parse(textAt(companion, 'metadata', 'annotations', SPELLINGS) ?? '{}');
  } catch {
    return [];
  }
  return Object.entries(isRecord(noted) ? noted : {}).filter(
    (entry): entry is Spelling => entry[1] === null || typeof entry[1] === 'string',
  );
}

function rulesFor(services: readonly ServiceReference[], api: Settings['api']): Mapping[] {
  const verbs = ['list', 'watch'];
  const only = (resource: string, some: readonly ServiceReference[]): Mapping => ({
    apiGroups: [''],
    resources: [resource],
    resourceNames: [...new Set(some.map(({ name }) => name))],
    verbs,
  });
  // Slices have generated names, so no rule can name them.
  const slices = { apiGroups: ['discovery.k8s.io'], resources: ['endpointslices'], verbs };
  const byNumber = services.filter(({ port }) => typeof port === 'number');
  return [
    api === 'endpoints' ? only('endpoints', services) : slices,
    ...(byNumber.length > 0 ? [only('services', byNumber)] : []),
  ];
}

function grant(
  workload: Workload,
  stem: string,
  namespace: string | undefined,
  rules: readonly Mapping[],
): Mapping[] {
  const isHome = namespace === workload.namespace;
  // A subject with no namespace is in that of its binding, so away from home it needs one.
  const home = workload.namespace ?? (isHome ? undefined : 'default');
  // Workloads of one name in two namespaces may both watch a third.
  const name = isHome ? stem : shortened(`${stem}.${home ?? ''}`);
  return [
    { apiVersion: `${RBAC}/v1`, kind: 'Role', metadata: metadata(name, namespace), rules },
    {
      apiVersion: `${RBAC}/v1`,
      kind: 'RoleBinding',
      metadata: metadata(name, namespace),
      roleRef: { apiGroup: RBAC, kind: 'Role', name },
      subjects: [{ kind: 'ServiceAccount', name: accountOf(workload), namespace: home }],
    },
  ];
}

function metadata(name: string, namespace: string | undefined): Mapping {
  return { name, namespace, labels: { [INJECTED]: 'true' } };
}

function shortened(name: string): string {
  if (name.length <= MAX_NAME) return name;
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 10);
  return name.slice(0, MAX_NAME - hash.length) + hash;
}
