// The sidecar's container and volume, the same as in the Helm chart.
import { isRecord } from '../config/shape.js';
import { IDENTITY_VOLUME, identityVolume, type IdentityHolder, type Provider } from './identity.js';
import { CONFIG_FOLDER, type Settings } from './settings.js';
import { at, listAt, textAt, type Mapping } from './yaml/data.js';

export const CONTAINER = 'plimsoll';
export const VOLUME = 'plimsoll-config';
/** The ServiceAccount's token, which `--auto` mounts where the pod would have none. */
export const TOKEN_VOLUME = 'plimsoll-token';
export const CONFIG_KEY = 'plimsoll.yaml';

/** The image's user and group. */
const NON_ROOT = 65532;
/** This variable tells an injected container from another of the same name. */
const CHECKSUM_VARIABLE = 'PLIMSOLL_INJECTED_CONFIG';

export interface Sidecar {
  /** The name of its Roles, and of the Secret that holds its variables. */
  readonly name: string;
  /**
   * The ConfigMap's name. It differs for each configuration, so that a new one never reaches the
   * old pods.
   */
  readonly configMap: string;
  readonly image: string;
  readonly settings: Settings;
  /**
   * Set by `--auto`, which declares the inbound ports itself. `namespace` is the value of
   * `--namespace`.
   */
  readonly adopted?: { readonly namespace: string | undefined } | undefined;
  readonly identity?:
    | {
        readonly provider: Provider;
        readonly holder: IdentityHolder;
        /** The value of `--namespace`. */
        readonly namespace: string | undefined;
        readonly folder: string;
      }
    | undefined;
}

/** The container that an earlier run added. */
export function injectedContainer(pod: unknown): Mapping | undefined {
  return listAt(pod, 'initContainers')
    .filter(isRecord)
    .find((each) => each.name === CONTAINER && listAt(each, 'env').some(named(CHECKSUM_VARIABLE)));
}

/** The name that an earlier run gave to the ConfigMap. */
export function configMapNameIn(pod: unknown): string | undefined {
  return textAt(listAt(pod, 'volumes').find(named(VOLUME)), 'configMap', 'name');
}

/** The name that an earlier run gave to the sidecar: its ConfigMap's, less any checksum. */
export function nameIn(pod: unknown): string | undefined {
  return configMapNameIn(pod)?.replace(/-[\da-f]{10}$/, '');
}

/** `wired` are the variables that `--wire` adds to the sidecar's container. */
export function withSidecar(
  pod: Mapping,
  sidecar: Sidecar,
  wired: readonly object[] = [],
): Mapping {
  const plain = containerOf(sidecar, injectedContainer(pod) ?? {}, nameIn(pod));
  const { identity } = sidecar;
  const withIdentity = (items: readonly unknown[], ours: Mapping | undefined): unknown[] =>
    ours ? upsert(items, [ours]) : items.filter((each) => !named(IDENTITY_VOLUME)(each));
  const mount = identity && { name: IDENTITY_VOLUME, mountPath: identity.folder, readOnly: true };
  const container = {
    ...plain,
    env: [...listAt(plain, 'env'), ...wired],
    volumeMounts: withIdentity(listAt(plain, 'volumeMounts'), mount),
  };
  const group = Number(at(plain, 'securityContext', 'runAsGroup') ?? NON_ROOT);
  const volume = { name: VOLUME, configMap: { name: sidecar.configMap } };
  // With `--auto` the sidecar starts first, since host aliases point at it in the init containers
  // too.
  const first = sidecar.adopted && !injectedContainer(pod) ? [container] : [];
  return {
    ...pod,
    initContainers: upsert([...first, ...listAt(pod, 'initContainers')], [container]),
    volumes: withIdentity(
      upsert(listAt(pod, 'volumes'), [volume]),
      identity && identityVolume(identity.provider, identity.holder, group),
    ),
  };
}

export function withoutSidecar(pod: Mapping): Mapping {
  return {
    ...pod,
    initContainers: listAt(pod, 'initContainers').filter((each) => !named(CONTAINER)(each)),
    volumes: listAt(pod, 'volumes').filter(
      (each) => !named(VOLUME)(each) && !named(IDENTITY_VOLUME)(each),
    ),
  };
}

export function named(name: unknown): (item: unknown) => boolean {
  return (item) => at(item, 'name') === name;
}

/** What the user has added to the `earlier` container stays, as do its resources and security. */
function containerOf(
  { name, image, settings, adopted }: Sidecar,
  earlier: Mapping,
  earlierName: string | undefined,
): Mapping {
  const probe = (path: string): Mapping => ({ httpGet: { path, port: settings.probesPort } });
  const field = (fieldPath: string): Mapping => ({ valueFrom: { fieldRef: { fieldPath } } });
  const secret = settings.variables.size > 0 ? [{ secretRef: { name, optional: true } }] : [];
  const sources = listAt(earlier, 'envFrom').filter(
    (each) => ![name, earlierName ?? name].includes(textAt(each, 'secretRef', 'name') ?? ''),
  );

  return {
    ...earlier,
    name: CONTAINER,
    image,
    restartPolicy: 'Always',
    args: ['run'],
    env: upsert(listAt(earlier, 'env'), [
      { name: 'PLIMSOLL_CONFIG', value: `${CONFIG_FOLDER}/${CONFIG_KEY}` },
      { name: 'PLIMSOLL_KUBERNETES_NODE', ...field('spec.nodeName') },
      {
        name: 'PLIMSOLL_KUBERNETES_ZONE',
        ...field("metadata.labels['topology.kubernetes.io/zone']"),
      },
      { name: CHECKSUM_VARIABLE, value: `sha256:${settings.checksum}` },
    ]),
    ports: [
      { name: 'plimsoll-probes', containerPort: settings.probesPort },
      ...(adopted ? [] : settings.inbound).map(({ listen: port }, index) => ({
        name: `plimsoll-${index === 0 ? 'http' : port}`,
        containerPort: port,
      })),
    ],
    startupProbe: { ...probe('/startupz'), periodSeconds: 1, failureThreshold: 60 },
    livenessProbe: {
      ...probe('/livez'),
      periodSeconds: 10,
      timeoutSeconds: 5,
      failureThreshold: 3,
    },
    readinessProbe: {
      ...probe('/readyz'),
      periodSeconds: 2,
      timeoutSeconds: Math.floor(settings.readinessTimeoutMs / 1000) + 1,
      failureThreshold: 2,
    },
    lifecycle: {
      preStop: { exec: { command: ['sh', '-c', 'plimsoll-prestop || plimsoll prestop'] } },
    },
    terminationMessagePolicy: 'FallbackToLogsOnError',
    resources: earlier.resources ?? {
      requests: { cpu: '100m', memory: '64Mi' },
      limits: { memory: '512Mi' },
    },
    securityContext: earlier.securityContext ?? {
      runAsNonRoot: true,
      runAsUser: NON_ROOT,
      runAsGroup: NON_ROOT,
      readOnlyRootFilesystem: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
    volumeMounts: upsert(listAt(earlier, 'volumeMounts'), [
      { name: VOLUME, mountPath: CONFIG_FOLDER, readOnly: true },
    ]),
    // Later sources win, so the user's own come last.
    envFrom: secret.length + sources.length > 0 ? [...secret, ...sources] : undefined,
  };
}

/** Each of `ours` takes the place of the item of its name, or else goes last. */
function upsert(items: readonly unknown[], ours: readonly Mapping[]): unknown[] {
  return [
    ...items.map((item) => ours.find(named(at(item, 'name'))) ?? item),
    ...ours.filter(({ name }) => !items.some(named(name))),
  ];
}
