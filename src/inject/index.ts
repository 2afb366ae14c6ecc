// Adds the sidecar to the workloads of a file, or takes it out. Both are worked out on data alone,
// and `yaml/` finds the few edits that make the user's text say the result.
import { withValue } from '../config/flags.js';
import type { Path } from '../config/mistake.js';
import { isRecord } from '../config/shape.js';
import { PlimsollError } from '../support/errors.js';
import { companionsOf, isCompanion, spellingsIn } from './companions.js';
import { configMapOf, planOf, refuse, type Choices } from './plan.js';
import { injectedIn, withoutSidecar, withSidecar } from './pod.js';
import { identityOf, resourcesIn, workloadsAmong } from './workloads.js';
import type { Resource, Workload } from './workloads.js';
import { at, listAt, type Mapping } from './yaml/data.js';
import { pointerTo, type Spelling, type Spellings } from './yaml/patch.js';
import type { Source } from './yaml/source.js';

export interface Outcome {
  readonly text: string;
  /** For the user, apart from the text. */
  readonly notes: readonly string[];
}

export function addSidecars(original: Source, choices: Choices): Outcome {
  const resources = resourcesOf(original);
  const { injections, notes } = planOf(original, resources, choices);
  if (injections.length === 0) return { text: original.toString(), notes };

  const pods = injections.map(({ workload, sidecar }) => ({
    workload,
    pod: withSidecar(workload.pod, sidecar),
  }));
  const { source, displaced } = original.rewritten(withPods(original, pods));

  const shares = sharesOf(
    pods.map(({ workload }) => workload),
    displaced,
  );
  const companions = injections.flatMap(({ workload, sidecar }) => {
    const earlier = spellingsIn(configMapOf(workload, resources)?.value);
    const spellings = new Map([...earlier, ...(shares.get(workload) ?? [])]);
    return companionsOf(workload, sidecar, spellings);
  });
  const ours = new Set(resourcesIn(companions).map(identityOf));
  const rival = resources.find((each) => ours.has(identityOf(each)) && !isCompanion(each.value));
  if (rival) refuse(original, rival, 'inject needs this name for an object of its own; rename it');

  return { text: withCompanions(withoutCompanions(source), companions).toString(), notes };
}

export function removeSidecars(original: Source): Outcome {
  const resources = resourcesOf(original);
  const workloads = workloadsAmong(resources).filter(({ pod }) => injectedIn(pod));
  const spellings = original.documents.map(() => new Map<string, string | null>());
  for (const workload of workloads) {
    for (const [pointer, text] of spellingsIn(configMapOf(workload, resources)?.value)) {
      spellings[Number(workload.path[0])]?.set(pointer, text);
    }
  }

  const pods = workloads.map((workload) => ({ workload, pod: withoutSidecar(workload.pod) }));
  const { source } = original.rewritten(withPods(original, pods), spellings);
  const rest = withoutCompanions(source);
  return { text: rest.toString(), notes: rest === original ? ['found nothing to remove'] : [] };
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

function withPods(
  { documents }: Source,
  pods: readonly { workload: Workload; pod: Mapping }[],
): unknown[] {
  return pods.reduce<unknown>(
    (all, { workload, pod }) => withValue(all, [...workload.path, ...workload.podPath], pod),
    documents,
  ) as unknown[];
}

/** What was displaced within each workload. A document's first also takes what is within none. */
function sharesOf(
  workloads: readonly Workload[],
  displaced: readonly Spellings[],
): Map<Workload | undefined, Spelling[]> {
  const shares = new Map<Workload | undefined, Spelling[]>(workloads.map((each) => [each, []]));
  displaced.forEach((spellings, index) => {
    const peers = workloads
      .filter(({ path }) => path[0] === index)
      .map((workload) => ({ workload, prefix: `${pointerTo(workload.path.slice(1))}/` }));
    for (const [pointer, text] of spellings) {
      const owner = peers.find(({ prefix }) => `${pointer}/`.startsWith(prefix)) ?? peers[0];
      shares.get(owner?.workload)?.push([pointer, text]);
    }
  });
  return shares;
}

/** They go last, after any Namespace that they are in; inside a List, so that JSON stays JSON. */
function withCompanions(source: Source, companions: readonly Mapping[]): Source {
  const last = source.documents.at(-1);
  if (at(last, 'kind') !== 'List') return source.with(companions);
  const list = withValue(last, ['items'], [...listAt(last, 'items'), ...companions]);
  return source.rewritten(source.documents.with(-1, list)).source;
}

function withoutCompanions(source: Source): Source {
  const documents = source.documents.map((document) => {
    const items = listAt(document, 'items');
    const others = items.filter((item) => !isCompanion(item));
    return others.length < items.length ? withValue(document, ['items'], others) : document;
  });
  return source.rewritten(documents).source.without(isCompanion);
}
