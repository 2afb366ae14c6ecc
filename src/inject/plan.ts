// Decides which sidecar each workload gets.
import manifest from '../../package.json' with { type: 'json' };
import { parseDocument } from '../config/document.js';
import type { Path } from '../config/mistake.js';
import { PlimsollError } from '../support/errors.js';
import {
  serviceAccountOf,
  configMapNameFor,
  configMapOf,
  configTextIn,
  nameFor,
  storedStateIn,
} from './companions.js';
import { folderOf, providerIn, type Provider } from './identity.js';
import { CONFIG_KEY, injectedContainer, type Sidecar } from './pod.js';
import { hasForeignSidecar } from './review.js';
import { settingsOf, type Settings } from './settings.js';
import { objectKeyOf, looksLikeWorkload, titleOf, workloadsAmong } from './workloads.js';
import type { Resource, Workload } from './workloads.js';
import { at, textAt } from './yaml/data.js';
import type { Source } from './yaml/source.js';

const DEFAULT_IMAGE = `plimsoll:${manifest.version}`;
const KINDS = 'Deployment, StatefulSet, DaemonSet, Rollout, Job, CronJob or Pod';
const OPT_OUT = 'plimsoll/inject';
export const STARTER_CONFIG = `# Edit this and inject again, or inject with --config.
upstreams: {}
readiness: { checks: [] }
`;

/** What is not chosen stays as an earlier run left it, or else has a default. */
export interface Choices {
  readonly settings?: Settings;
  readonly image?: string;
  /** Workloads, each as `NAME` or `KIND/NAME`. Default: all. */
  readonly only?: readonly string[];
  readonly wire?: boolean;
  readonly auto?: boolean;
  /** False removes the identity. */
  readonly identity?: Provider | false;
  /** Each as `WORKLOAD=SERVICE,…`. */
  readonly calls?: readonly string[];
  /** Where the objects that name no namespace will go. */
  readonly namespace?: string;
}

/** The workloads that may get a sidecar. Each of the others gets a line in `notes`. */
export function eligibleAmong(
  resources: readonly Resource[],
  workloads: readonly Workload[],
  { only = [] }: Choices,
  notes: Set<string>,
): Workload[] {
  if (workloads.length === 0) notes.add(`found no ${KINDS}; nothing changed`);
  for (const resource of resources.filter(looksLikeWorkload)) {
    if (workloadsAmong([resource]).length > 0) continue;
    notes.add(
      `${titleOf(resource)}: left as it is, since its kind and apiVersion are not those of a ${KINDS}`,
    );
  }
  return selectWorkloads(workloads, only).filter((workload) => {
    const hint = injectedContainer(workload.pod)
      ? '; --remove takes out the sidecar that it has'
      : '';
    const reason = [
      hasOptedOut(workload) && `it has ${OPT_OUT}: "false"${hint}`,
      isHelmTest(workload) && only.length === 0 && 'it is a Helm test; --only can name it',
      hasForeignSidecar(workload) && 'it has a Plimsoll that inject did not add',
    ].find(Boolean);
    if (reason) notes.add(`${titleOf(workload)}: left as it is, since ${reason}`);
    return !reason;
  });
}

/** `workloads` are all of the input's. */
export function sidecarFor(
  workload: Workload,
  workloads: readonly Workload[],
  settings: Settings,
  choices: Choices,
  notes: Set<string>,
): Sidecar {
  const image = choices.image ?? textAt(injectedContainer(workload.pod), 'image') ?? DEFAULT_IMAGE;
  if (image === DEFAULT_IMAGE && choices.image === undefined) {
    notes.add(`${image} is not published: build and push an image, and name it with --image`);
  }
  if (settings.text === STARTER_CONFIG) {
    notes.add('with no --config, the sidecar balances and checks nothing');
  }
  const namesakes = workloads.filter((each) => objectKeyOf(each) === objectKeyOf(workload));
  const name = nameFor(workload, namesakes.indexOf(workload));
  return { name, configMap: configMapNameFor(name, settings), image, settings };
}

/** The identity that the flags or an earlier run give the workload, if any. */
export function identityFor(
  workload: Workload,
  resources: readonly Resource[],
  { name, settings }: Sidecar,
  choices: Choices,
): Sidecar['identity'] {
  const note = storedStateIn(configMapOf(workload, resources)).identity;
  const provider = choices.identity ?? providerIn(note);
  if (!provider) return undefined;
  const namespace = choices.namespace ?? textAt(note, 'namespace');
  const holder = {
    name: workload.name ?? '',
    certificate: name,
    namespace: workload.namespace ?? namespace,
    account: serviceAccountOf(workload),
  };
  return { provider, holder, namespace, folder: folderOf(settings.identity) };
}

/**
 * The workloads that `only` names, or all if it is empty. Throws for a name that matches none,
 * which would otherwise go unnoticed.
 */
export function selectWorkloads(
  workloads: readonly Workload[],
  only: readonly string[],
  flag = '--only',
): Workload[] {
  const matches = ({ kind, name = '' }: Workload, wanted: string): boolean =>
    wanted === name || wanted.toLowerCase() === `${kind}/${name}`.toLowerCase();
  const unknown = only.find((wanted) => !workloads.some((each) => matches(each, wanted)));
  if (unknown !== undefined) {
    const known = workloads.map(({ kind, name = '' }) => `${kind}/${name}`).join(', ') || 'none';
    throw new PlimsollError('USAGE', `${flag} ${unknown} matches no workload; there are: ${known}`);
  }
  return workloads.filter((each) => only.length === 0 || only.some((it) => matches(each, it)));
}

function isHelmTest({ value, pod }: Workload): boolean {
  const hook = textAt(value, 'metadata', 'annotations', 'helm.sh/hook') ?? '';
  return /^test(-success)?$/.test(hook) && !injectedContainer(pod);
}

function hasOptedOut({ value, podMetadata }: Workload): boolean {
  return [podMetadata, value.metadata].some((metadata) =>
    ['labels', 'annotations'].some((key) => {
      const said = at(metadata, key, OPT_OUT);
      return said === 'false' || said === false;
    }),
  );
}

export function refuse(source: Source, culprit: Resource, problem: string, path: Path = []): never {
  const place = source.placeOf([...culprit.path, ...path]);
  throw new PlimsollError('CONFIG', `${place}: ${titleOf(culprit)}: ${problem}`);
}

export function earlierSettings(
  source: Source,
  resources: readonly Resource[],
  workload: Workload,
): Settings {
  const configMap = configMapOf(workload, resources);
  const text = injectedContainer(workload.pod)
    ? (configTextIn(configMap) ??
      refuse(source, workload, "its sidecar's ConfigMap is not in the input; give --config"))
    : STARTER_CONFIG;
  const place = configMap ? `${source.placeOf([...configMap.path, 'data', CONFIG_KEY])}: ` : '';
  const name = `${place}${titleOf(workload)}: its ConfigMap's ${CONFIG_KEY}`;
  return settingsOf(name, parseDocument(name, text));
}
