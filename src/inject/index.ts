// Adds the sidecar to the workloads of a file, or removes it. Both are worked out on plain data,
// and `yaml/` then finds the few edits to the user's text that give that result.
import type { Path } from '../config/mistake.js';
import { isRecord } from '../config/shape.js';
import { PlimsollError } from '../support/errors.js';
import { Editor } from './adopt/edits.js';
import { adoptAmong, adoptedBefore } from './adopt/index.js';
import { REMOVAL } from './adopt/report.js';
import { adviceOn, onIdentity, onSecrets } from './advice.js';
import {
  companionsOf,
  configMapOf,
  configTextIn,
  existingCompanions,
  isCompanion,
  storedStateIn,
} from './companions.js';
import { Draft } from './draft.js';
import {
  selectWorkloads,
  earlierSettings,
  eligibleAmong,
  identityFor,
  refuse,
  sidecarFor,
} from './plan.js';
import type { Choices } from './plan.js';
import { injectedContainer, withoutSidecar, withSidecar } from './pod.js';
import { obstacleIn } from './review.js';
import { usesMtls } from './settings.js';
import { unwire, wire, wiringIn, wiringOf } from './wiring.js';
import { objectKeyOf, resourcesIn, titleOf, workloadsAmong } from './workloads.js';
import type { Resource, Workload } from './workloads.js';
import type { Mapping } from './yaml/data.js';
import { pointerTo, type Spelling, type Spellings } from './yaml/patch.js';
import type { Source } from './yaml/source.js';

export interface Outcome {
  readonly text: string;
  /** For the user, apart from the text. */
  readonly notes: readonly string[];
  /** With `--auto`: the lines of a table of who calls whom. */
  readonly table?: readonly string[] | undefined;
  /** The workloads whose sidecar was written or removed. */
  readonly count: number;
}

export function addSidecars(original: Source, choices: Choices): Outcome {
  const resources = resourcesOf(original);
  const workloads = workloadsAmong(resources);
  const notes = new Set<string>();
  const eligible = eligibleAmong(resources, workloads, choices, notes);
  const auto = adoptAmong({ source: original, resources, workloads, eligible }, choices, notes);
  const injections = eligible.flatMap((workload) => {
    const plan = auto.plans.get(workload);
    if (auto.plans.has(workload) && !plan) return [];
    const settings =
      plan?.settings ?? choices.settings ?? earlierSettings(original, resources, workload);
    const obstacle = obstacleIn(plan?.pristine ?? workload, settings);
    if (obstacle) refuse(original, workload, obstacle.problem, obstacle.path);
    const adopted = plan?.adopted;
    const sidecar = sidecarFor(workload, workloads, settings, choices, notes);
    const identity = identityFor(workload, resources, sidecar, choices);
    return { workload, sidecar: { ...sidecar, adopted, identity }, adopted };
  });
  const { table } = auto;
  if (injections.length === 0)
    return { text: original.toString(), notes: [...notes], table, count: 0 };

  const draft = new Draft(original, resources);
  const skipped = workloads.filter((each) => !injections.some((it) => it.workload === each));
  const bystanders = skipped.filter(({ pod }) => !injectedContainer(pod));
  const context = { draft, resources, bystanders };
  const steps = injections
    .map((each) => ({ ...each, wasWired: undoEdits(each.workload, draft, resources) }))
    .map(({ wasWired, ...injection }) => {
      const { workload, sidecar, adopted } = injection;
      const isWired = !adopted && (wasWired || choices.wire === true);
      const wiring = isWired ? wiringOf(workload, sidecar.settings, context) : undefined;
      return { ...injection, wiring };
    });
  for (const { workload, sidecar, wiring, adopted } of steps) {
    if (wiring) wire(workload, wiring, context);
    const pod = draft.get(workload, workload.podPath) as Mapping;
    draft.set(workload, workload.podPath, withSidecar(pod, sidecar, wiring?.sidecar));
    if (adopted) new Editor(draft, resources).apply(workload, adopted.edits);
  }
  const { source, displaced } = draft.written();

  const displacedByWorkload = spellingsByWorkload(
    injections.map(({ workload }) => draft.pathOf(workload)),
    displaced,
  );
  const companions = companionsKeptBy(skipped, resources);
  steps.forEach((step, index) => {
    const { workload, sidecar } = step;
    const earlier = storedStateIn(configMapOf(workload, resources)).spellings;
    const spellings = new Map([...earlier, ...(displacedByWorkload[index] ?? [])]);
    companions.set(workload, companionsOf(workload, sidecar, spellings, step));
  });
  const ours = new Set(resourcesIn([...companions.values()].flat()).map(objectKeyOf));
  const conflict = resources.find(
    (each) => ours.has(objectKeyOf(each)) && !isCompanion(each.value),
  );
  if (conflict)
    refuse(original, conflict, 'inject needs this name for an object of its own; rename it');

  for (const { workload, sidecar, wiring, adopted } of steps) {
    const advice = adopted
      ? [...onSecrets(workload, sidecar), ...onIdentity(workload, sidecar)].filter(
          (each) => each !== false,
        )
      : adviceOn(workload, sidecar, wiring, resources);
    for (const each of advice) notes.add(`${titleOf(workload)}: ${each}`);
  }
  const text = draft.withCompanions(source, companions).toString();
  return { text, notes: [...notes, ...auto.closing], table, count: steps.length };
}

export function removeSidecars(original: Source, only: readonly string[] = []): Outcome {
  const resources = resourcesOf(original);
  const all = workloadsAmong(resources);
  const chosen = selectWorkloads(all, only).filter(({ pod }) => injectedContainer(pod));
  const draft = new Draft(original, resources);
  const spellings = original.documents.map(() => new Map<string, string | null>());
  for (const workload of chosen) {
    for (const [pointer, text] of storedStateIn(configMapOf(workload, resources)).spellings) {
      spellings[Number(draft.pathOf(workload)[0])]?.set(pointer, text);
    }
    undoEdits(workload, draft, resources);
    const pod = draft.get(workload, workload.podPath) as Mapping;
    draft.set(workload, workload.podPath, withoutSidecar(pod));
  }

  const others = all.filter((workload) => !chosen.includes(workload));
  const { source } = draft.written(spellings);
  const text = draft.withCompanions(source, companionsKeptBy(others, resources)).toString();
  const notes = text === original.toString() ? ['found nothing to remove'] : [];
  const secured = chosen.filter((workload) =>
    usesMtls(configTextIn(configMapOf(workload, resources))),
  );
  if (secured.length > 0)
    notes.push(
      `${secured.map(titleOf).join(', ')}: applying this fails calls, since mtls is still on. First go ` +
        'back to mtls: optional, then take mtls off the callers, and let the pods roll after each step',
    );
  if (chosen.some((workload) => adoptedBefore(workload, resources))) notes.push(REMOVAL);
  return { text, notes, count: chosen.length };
}

function resourcesOf(source: Source): Resource[] {
  const fail = (path: Path, problem: string): never => {
    throw new PlimsollError('CONFIG', `${source.placeOf(path)}: ${problem}`);
  };
  // An object with a miscased `kind` would be skipped, and go to the cluster with no sidecar.
  source.documents.forEach((document, index) => {
    const keys = isRecord(document) && !('kind' in document) ? Object.keys(document) : [];
    const key = keys.find((each) => each.toLowerCase() === 'kind');
    if (key) fail([index, key], `write "${key}" as "kind"; letter case matters`);
  });
  const resources = resourcesIn(source.documents);
  return resources.length > 0 ? resources : fail([0], 'found no Kubernetes object');
}

/** Undoes the edits of an earlier `--auto` or `--wire`. Returns whether it was `--wire`. */
function undoEdits(workload: Workload, draft: Draft, resources: readonly Resource[]): boolean {
  new Editor(draft, resources).undo(workload, adoptedBefore(workload, resources)?.edits ?? []);
  const wiring = wiringIn(storedStateIn(configMapOf(workload, resources)).wiring);
  if (wiring) unwire(workload, wiring, { draft, resources });
  return wiring !== undefined;
}

function companionsKeptBy(
  workloads: readonly Workload[],
  resources: readonly Resource[],
): Map<Workload, Mapping[]> {
  return new Map(workloads.map((workload) => [workload, existingCompanions(workload, resources)]));
}

/**
 * Divides the displaced spellings among the workloads at `paths`. One that is inside no workload
 * goes to the first workload of its document.
 */
function spellingsByWorkload(
  paths: readonly Path[],
  displaced: readonly Spellings[],
): Spelling[][] {
  const owners = paths.map(([document, ...within]) => ({
    document,
    prefix: `${pointerTo(within)}/`,
    share: [] as Spelling[],
  }));
  displaced.forEach((spellings, index) => {
    const peers = owners.filter(({ document }) => document === index);
    for (const [pointer, text] of spellings) {
      const owner = peers.find(({ prefix }) => `${pointer}/`.startsWith(prefix)) ?? peers[0];
      owner?.share.push([pointer, text]);
    }
  });
  return owners.map(({ share }) => share);
}
