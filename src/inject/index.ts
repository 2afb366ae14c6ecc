// Adds the sidecar to the workloads of a file, or takes it out. Both are worked out on data alone,
// and `yaml/` finds the few edits that make the user's text say the result.
import type { Path } from '../config/mistake.js';
import { isRecord } from '../config/shape.js';
import { PlimsollError } from '../support/errors.js';
import { Editor } from './adopt/edits.js';
import { adoptAmong, adoptedBefore } from './adopt/index.js';
import { REMOVAL } from './adopt/report.js';
import { adviceOn, onIdentity, onSecrets } from './advice.js';
import { companionsOf, configMapOf, heldBy, isCompanion, notesIn } from './companions.js';
import { Draft } from './draft.js';
import {
  chosenAmong,
  earlierSettings,
  eligibleAmong,
  identityFor,
  refuse,
  sidecarFor,
} from './plan.js';
import type { Choices } from './plan.js';
import { injectedIn, withoutSidecar, withSidecar } from './pod.js';
import { obstacleIn } from './review.js';
import { unwire, wire, wiringIn, wiringOf } from './wiring.js';
import { identityOf, resourcesIn, titleOf, workloadsAmong } from './workloads.js';
import type { Resource, Workload } from './workloads.js';
import type { Mapping } from './yaml/data.js';
import { pointerTo, type Spelling, type Spellings } from './yaml/patch.js';
import type { Source } from './yaml/source.js';

export interface Outcome {
  readonly text: string;
  /** For the user, apart from the text. */
  readonly notes: readonly string[];
  /** Its lines say who calls whom, with `--auto`. */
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
    const step = auto.steps.get(workload);
    if (auto.steps.has(workload) && !step) return [];
    const settings =
      step?.settings ?? choices.settings ?? earlierSettings(original, resources, workload);
    const obstacle = obstacleIn(step?.pristine ?? workload, settings);
    if (obstacle) refuse(original, workload, obstacle.problem, obstacle.path);
    const adopted = step?.adopted;
    const identity = identityFor(workload, resources, settings, choices);
    const sidecar = {
      ...sidecarFor(workload, workloads, settings, choices, notes),
      adopted,
      identity,
    };
    return { workload, sidecar, adopted };
  });
  const { table } = auto;
  if (injections.length === 0)
    return { text: original.toString(), notes: [...notes], table, count: 0 };

  const draft = new Draft(original, resources);
  const passedOver = workloads.filter((each) => !injections.some((it) => it.workload === each));
  const bystanders = passedOver.filter(({ pod }) => !injectedIn(pod));
  const around = { draft, resources, bystanders };
  const steps = injections
    .map((each) => ({ ...each, wasWired: undoEdits(each.workload, draft, resources) }))
    .map(({ wasWired, ...injection }) => {
      const { workload, sidecar, adopted } = injection;
      const isWired = !adopted && (wasWired || choices.wire === true);
      const wiring = isWired ? wiringOf(workload, sidecar.settings, around) : undefined;
      return { ...injection, wiring };
    });
  for (const { workload, sidecar, wiring, adopted } of steps) {
    if (wiring) wire(workload, wiring, around);
    const pod = draft.get(workload, workload.podPath) as Mapping;
    draft.set(workload, workload.podPath, withSidecar(pod, sidecar, wiring?.sidecar));
    if (adopted) new Editor(draft, resources).apply(workload, adopted.edits);
  }
  const { source, displaced } = draft.written();

  const shares = sharesOf(
    injections.map(({ workload }) => draft.pathOf(workload)),
    displaced,
  );
  const companions = companionsKeptBy(passedOver, resources);
  steps.forEach((step, index) => {
    const { workload, sidecar } = step;
    const earlier = notesIn(configMapOf(workload, resources)).spellings;
    const spellings = new Map([...earlier, ...(shares[index] ?? [])]);
    companions.set(workload, companionsOf(workload, sidecar, spellings, step));
  });
  const ours = new Set(resourcesIn([...companions.values()].flat()).map(identityOf));
  const rival = resources.find((each) => ours.has(identityOf(each)) && !isCompanion(each.value));
  if (rival) refuse(original, rival, 'inject needs this name for an object of its own; rename it');

  for (const { workload, sidecar, wiring, adopted } of steps) {
    const advice = adopted
      ? [...onSecrets(workload, sidecar), ...onIdentity(workload, sidecar)].filter(
          (each) => each !== false,
        )
      : adviceOn(workload, sidecar, wiring, resources);
    for (const each of advice) notes.add(`${titleOf(workload)}: ${each}`);
  }
  const text = draft.accompanied(source, companions).toString();
  return { text, notes: [...notes, ...auto.closing], table, count: steps.length };
}

export function removeSidecars(original: Source, only: readonly string[] = []): Outcome {
  const resources = resourcesOf(original);
  const all = workloadsAmong(resources);
  const chosen = chosenAmong(all, only).filter(({ pod }) => injectedIn(pod));
  const draft = new Draft(original, resources);
  const spellings = original.documents.map(() => new Map<string, string | null>());
  for (const workload of chosen) {
    for (const [pointer, text] of notesIn(configMapOf(workload, resources)).spellings) {
      spellings[Number(draft.pathOf(workload)[0])]?.set(pointer, text);
    }
    undoEdits(workload, draft, resources);
    const pod = draft.get(workload, workload.podPath) as Mapping;
    draft.set(workload, workload.podPath, withoutSidecar(pod));
  }

  const others = all.filter((workload) => !chosen.includes(workload));
  const { source } = draft.written(spellings);
  const text = draft.accompanied(source, companionsKeptBy(others, resources)).toString();
  const notes = text === original.toString() ? ['found nothing to remove'] : [];
  if (chosen.some((workload) => adoptedBefore(workload, resources))) notes.push(REMOVAL);
  return { text, notes, count: chosen.length };
}

function resourcesOf(source: Source): Resource[] {
  const fail = (path: Path, problem: string): never => {
    throw new PlimsollError('CONFIG', `${source.placeOf(path)}: ${problem}`);
  };
  // Such an object would be passed over, and go to the cluster with no sidecar.
  source.documents.forEach((document, index) => {
    const keys = isRecord(document) && !('kind' in document) ? Object.keys(document) : [];
    const key = keys.find((each) => each.toLowerCase() === 'kind');
    if (key) fail([index, key], `write "${key}" as "kind"; letter case matters`);
  });
  const resources = resourcesIn(source.documents);
  return resources.length > 0 ? resources : fail([0], 'found no Kubernetes object');
}

/** Of `--auto` or `--wire`. Gives whether it was the latter. */
function undoEdits(workload: Workload, draft: Draft, resources: readonly Resource[]): boolean {
  new Editor(draft, resources).undo(workload, adoptedBefore(workload, resources)?.edits ?? []);
  const wiring = wiringIn(notesIn(configMapOf(workload, resources)).wiring);
  if (wiring) unwire(workload, wiring, { draft, resources });
  return wiring !== undefined;
}

function companionsKeptBy(
  workloads: readonly Workload[],
  resources: readonly Resource[],
): Map<Workload, Mapping[]> {
  return new Map(workloads.map((workload) => [workload, heldBy(workload, resources)]));
}

/** What was displaced within each of these. A document's first also takes what is within none. */
function sharesOf(paths: readonly Path[], displaced: readonly Spellings[]): Spelling[][] {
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
