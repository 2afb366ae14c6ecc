// Companions are the objects that come with a sidecar: its ConfigMap, the least RBAC that it needs,
// and its Certificate. The ConfigMap's annotations are a stored format, which later versions read
// back.
import { createHash } from 'node:crypto';
import type { ServiceReference } from '../config/schema/source.js';
import { certificateOf, identityRulesOf } from './identity.js';
import { CONFIG_KEY, configMapNameIn, nameIn, type Sidecar } from './pod.js';
import type { Settings } from './settings.js';
import type { Resource, Workload } from './workloads.js';
import { at, mappingAt, textAt, type Mapping } from './yaml/data.js';
import type { Spelling, Spellings } from './yaml/patch.js';

const RBAC = 'rbac.authorization.k8s.io';
const MAX_NAME = 253;
/** The label of every companion. Helm would overwrite `app.kubernetes.io/managed-by`. */
const INJECTED_LABEL = 'plimsoll/injected';
/** Keeps how overwritten values were spelled, so that `--remove` can restore the exact text. */
const SPELLINGS_ANNOTATION = 'plimsoll/displaced';
/** The annotation that says what `--wire` did. */
const WIRING_ANNOTATION = 'plimsoll/wired';
/** The annotation that says what `--auto` did. */
const ADOPTED_ANNOTATION = 'plimsoll/adopted';
/** The annotation that keeps what `--identity` said. */
const IDENTITY_ANNOTATION = 'plimsoll/identity';
/** The annotations that decide when Helm or Argo CD creates an object, apart from Helm's weight. */
const HOOK_ANNOTATIONS =
  /^(helm\.sh\/hook(-delete-policy)?|argocd\.argoproj\.io\/(hook|hook-delete-policy|sync-wave))$/;
const HELM_WEIGHT = 'helm.sh/hook-weight';

/** A Deployment and a Job may share a name, and with `generateName` so may two Jobs. */
export function nameFor({ kind, name = '' }: Workload, namesakes: number): string {
  return shortened(`${name}-${kind.toLowerCase()}-plimsoll${namesakes ? `-${namesakes + 1}` : ''}`);
}

export function configMapNameFor(name: string, { checksum }: Settings): string {
  return shortened(`${name}-${checksum.slice(0, 10)}`);
}

export function isCompanion(value: unknown): boolean {
  return at(value, 'metadata', 'labels', INJECTED_LABEL) === 'true';
}

export function serviceAccountOf({ pod }: Workload): string {
  return textAt(pod, 'serviceAccountName') ?? textAt(pod, 'serviceAccount') ?? 'default';
}

export function companionsOf(
  workload: Workload,
  sidecar: Sidecar,
  displaced: Spellings,
  { wiring, adopted }: { wiring?: object | undefined; adopted?: object | undefined },
): Mapping[] {
  const { settings, identity } = sidecar;
  const notes = {
    ...(displaced.size > 0 && {
      [SPELLINGS_ANNOTATION]: JSON.stringify(Object.fromEntries(displaced)),
    }),
    ...(wiring && { [WIRING_ANNOTATION]: JSON.stringify(wiring) }),
    ...(adopted && { [ADOPTED_ANNOTATION]: JSON.stringify(adopted) }),
    ...(identity && {
      [IDENTITY_ANNOTATION]: JSON.stringify({
        ...identity.provider,
        namespace: identity.namespace,
      }),
    }),
  };
  const configMap = {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: metadataFor(workload, sidecar.configMap, workload.namespace, notes),
    data: { [CONFIG_KEY]: settings.text },
  };
  const namespaceOf = ({ namespace }: ServiceReference): string | undefined =>
    namespace ?? workload.namespace;
  const ownRules = identity ? identityRulesOf(identity.provider) : [];
  const namespaces = [
    ...settings.services.map(namespaceOf),
    ...ownRules.map(() => workload.namespace),
  ];
  const grants = [...new Set(namespaces)].flatMap((namespace) => {
    const services = settings.services.filter((each) => namespaceOf(each) === namespace);
    const isProxy = wiring !== undefined && settings.appVariables.has('http_proxy');
    return grant(workload, sidecar, namespace, [
      ...(services.length > 0 ? rulesFor(services, settings.api, isProxy) : []),
      ...(namespace === workload.namespace ? ownRules : []),
    ]);
  });
  const spec = identity && certificateOf(identity.provider, identity.holder);
  const metadata = metadataFor(workload, sidecar.name, workload.namespace);
  const certificate = { apiVersion: 'cert-manager.io/v1', kind: 'Certificate', metadata, spec };
  return [configMap, ...grants, ...(spec ? [certificate] : [])];
}

/** The ConfigMap that an earlier run gave to a workload, whose namespace may since have changed. */
export function configMapOf(
  { pod, namespace }: Workload,
  resources: readonly Resource[],
): Resource | undefined {
  const name = configMapNameIn(pod);
  if (name === undefined) return undefined;
  const found = resources.filter(
    (each) => each.kind === 'ConfigMap' && each.name === name && isCompanion(each.value),
  );
  return found.length > 1 ? found.find((each) => each.namespace === namespace) : found[0];
}

/** The configuration that such a ConfigMap holds. */
export function configTextIn(configMap: Resource | undefined): string | undefined {
  return textAt(configMap?.value, 'data', CONFIG_KEY);
}

/** The companions that an earlier run gave to a workload. */
export function existingCompanions(workload: Workload, resources: readonly Resource[]): Mapping[] {
  const configMap = configMapOf(workload, resources);
  if (!configMap) return [];
  const stems = [nameIn(workload.pod) ?? '', nameFor(workload, 0)];
  const grants = resources.filter(
    ({ value, kind, name, namespace }) =>
      isCompanion(value) &&
      kind !== 'ConfigMap' &&
      stems.some((stem) => name === roleNameFor(workload, stem, namespace)),
  );
  return [configMap, ...grants].map(({ value }) => value);
}

/**
 * Reads back the annotations that `companionsOf` wrote. One that is not valid JSON counts as
 * absent.
 */
export function storedStateIn(configMap: Resource | undefined): {
  spellings: Spelling[];
  wiring: unknown;
  adopted: unknown;
  identity: unknown;
} {
  const parsed = (key: string): unknown => {
    try {
      return JSON.parse(textAt(configMap?.value, 'metadata', 'annotations', key) ?? 'null');
    } catch {
      return undefined;
    }
  };
  const spellings = mappingAt(parsed(SPELLINGS_ANNOTATION));
  return {
    spellings: Object.entries(spellings).filter(
      (entry): entry is Spelling => entry[1] === null || typeof entry[1] === 'string',
    ),
    wiring: parsed(WIRING_ANNOTATION),
    adopted: parsed(ADOPTED_ANNOTATION),
    identity: parsed(IDENTITY_ANNOTATION),
  };
}

/**
 * The RBAC rules for watching these Services. The Service object itself is read only when its port
 * numbers are needed, as to match the port in a `Host`, since nothing else has them.
 */
function rulesFor(
  services: readonly ServiceReference[],
  api: Settings['api'],
  isProxy: boolean,
): Mapping[] {
  const verbs = ['list', 'watch'];
  const only = (resource: string, some: readonly ServiceReference[]): Mapping => ({
    apiGroups: [''],
    resources: [resource],
    resourceNames: [...new Set(some.map(({ name }) => name))],
    verbs,
  });
  // Slices have generated names, so no rule can name them.
  const slices = { apiGroups: ['discovery.k8s.io'], resources: ['endpointslices'], verbs };
  const byNumber = services.filter(({ name, port, portNumbers }) => {
    if (typeof port === 'number' || portNumbers === 'always') return true;
    const hasSibling = services.some((other) => other.name === name && other.port !== port);
    return portNumbers !== undefined && (isProxy || hasSibling);
  });
  return [
    api === 'endpoints' ? only('endpoints', services) : slices,
    ...(byNumber.length > 0 ? [only('services', byNumber)] : []),
  ];
}

function grant(
  workload: Workload,
  { name: stem, adopted }: Sidecar,
  namespace: string | undefined,
  rules: readonly Mapping[],
): Mapping[] {
  const isOwnNamespace = namespace === workload.namespace;
  // A subject with no namespace is in that of its binding, so a binding elsewhere must name it.
  const ownNamespace =
    workload.namespace ?? (isOwnNamespace ? undefined : (adopted?.namespace ?? 'default'));
  const name = roleNameFor(workload, stem, namespace);
  const metadata = metadataFor(workload, name, namespace);
  return [
    { apiVersion: `${RBAC}/v1`, kind: 'Role', metadata, rules },
    {
      apiVersion: `${RBAC}/v1`,
      kind: 'RoleBinding',
      metadata,
      roleRef: { apiGroup: RBAC, kind: 'Role', name },
      subjects: [
        { kind: 'ServiceAccount', name: serviceAccountOf(workload), namespace: ownNamespace },
      ],
    },
  ];
}

/**
 * A Role in another namespace has the workload's namespace in its name, since workloads of one name
 * in two namespaces may both watch a third.
 */
function roleNameFor(
  { namespace: ownNamespace }: Workload,
  stem: string,
  namespace?: string,
): string {
  return namespace === ownNamespace ? stem : shortened(`${stem}.${ownNamespace ?? 'default'}`);
}

function metadataFor(
  workload: Workload,
  name: string,
  namespace: string | undefined,
  notes: Mapping = {},
): Mapping {
  const all = { ...hookAnnotationsOf(workload), ...notes };
  const annotations = Object.keys(all).length > 0 ? all : undefined;
  return { name, namespace, labels: { [INJECTED_LABEL]: 'true' }, annotations };
}

/** A hook runs before the ordinary objects exist, so its companions are hooks too, and earlier ones. */
function hookAnnotationsOf({ value }: Workload): Mapping {
  const theirs = mappingAt(value, 'metadata', 'annotations');
  const timing = Object.fromEntries(
    Object.entries(theirs).filter(([key]) => HOOK_ANNOTATIONS.test(key)),
  );
  const weight = (Number(theirs[HELM_WEIGHT]) || 0) - 1;
  return 'helm.sh/hook' in timing ? { ...timing, [HELM_WEIGHT]: String(weight) } : timing;
}

function shortened(name: string): string {
  if (name.length <= MAX_NAME) return name;
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 10);
  return name.slice(0, MAX_NAME - hash.length) + hash;
}
