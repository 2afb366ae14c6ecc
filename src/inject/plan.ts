// Decides which sidecar each workload gets.
import manifest from '../../package.json' with { type: 'json' };
import { parseDocument } from '../config/document.js';
import type { Path } from '../config/mistake.js';
import { PlimsollError } from '../support/errors.js';
import { isCompanion, nameFor } from './companions.js';
import { CONFIG_KEY, configMapNameIn, injectedIn, type Sidecar } from './pod.js';
import { adviceOn, hasOwnSidecar, obstacleIn } from './review.js';
import { settingsOf, type Settings } from './settings.js';
import { identityOf, looksLikeWorkload, titleOf, workloadsAmong } from './workloads.js';
import type { Resource, Workload } from './workloads.js';
import { textAt } from './yaml/data.js';
import type { Source } from './yaml/source.js';

const DEFAULT_IMAGE = `plimsoll:${manifest.version}`;
const KINDS = 'Deployment, StatefulSet, DaemonSet, Job, CronJob or Pod';
const STARTER = `# Edit this and inject again, or inject with --config.
upstreams: {}
readiness: { checks: [] }
`;

/** What is not chosen stays as an earlier run left it, or else has a default. */
export interface Choices {
  readonly settings?: Settings;
  readonly image?: string;
}

export interface Injection {
  readonly workload: Workload;
  readonly sidecar: Sidecar;
}

export interface Plan {
  readonly injections: readonly Injection[];
  readonly notes: readonly string[];
}

export function planOf(source: Source, resources: readonly Resource[], choices: Choices): Plan {
  const injections: Injection[] = [];
  const notes = new Set<string>();
  const seen = new Map<string, number>();
  const workloads = workloadsAmong(resources);
  if (workloads.length === 0) notes.add(`found no ${KINDS}; nothing changed`);
  for (const resource of resources.filter(looksLikeWorkload)) {
    if (workloadsAmong([resource]).length > 0) continue;
    notes.add(
      `${titleOf(resource)}: left as it is, since its kind and apiVersion are not those of a ${KINDS}`,
    );
  }

  for (const workload of workloads) {
    const title = titleOf(workload);
    if (hasOwnSidecar(workload)) {
      notes.add(`${title}: left as it is, since it has a Plimsoll that inject did not add`);
      continue;
    }
    const settings = choices.settings ?? earlierSettings(source, resources, workload);
    const obstacle = obstacleIn(workload, settings);
    if (obstacle) refuse(source, workload, obstacle.problem, obstacle.path);

    const namesakes = seen.get(identityOf(workload)) ?? 0;
    seen.set(identityOf(workload), namesakes + 1);
    const image = choices.image ?? textAt(injectedIn(workload.pod), 'image') ?? DEFAULT_IMAGE;
    const sidecar = { name: nameFor(workload, namesakes), image, settings };
    injections.push({ workload, sidecar });

    if (image === DEFAULT_IMAGE && choices.image === undefined) {
      notes.add(`${image} is not published: build and push an image, and name it with --image`);
    }
    if (settings.text === STARTER) {
      notes.add('with no --config, the sidecar balances and checks nothing');
    }
    for (const advice of adviceOn(workload, sidecar)) notes.add(`${title}: ${advice}`);
  }
  return { injections, notes: [...notes] };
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

export function refuse(source: Source, culprit: Resource, problem: string, path: Path = []): never {
  const place = source.placeOf([...culprit.path, ...path]);
  throw new PlimsollError('CONFIG', `${place}: ${titleOf(culprit)}: ${problem}`);
}

function earlierSettings(
  source: Source,
  resources: readonly Resource[],
  workload: Workload,
): Settings {
  const text = injectedIn(workload.pod)
    ? (textAt(configMapOf(workload, resources)?.value, 'data', CONFIG_KEY) ??
      refuse(source, workload, "its sidecar's ConfigMap is not in the input; give --config"))
    : STARTER;
  const name = `${titleOf(workload)}: its ConfigMap's ${CONFIG_KEY}`;
  return settingsOf(name, parseDocument(name, text));
}
