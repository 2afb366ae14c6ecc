// `--auto`: derives each workload's configuration, and the edits that lead its traffic through the
// sidecar, from the manifests alone. Where a call might break, it stays as it is.
import { isRecord } from '../../config/shape.js';
import { PlimsollError } from '../../support/errors.js';
import { mustGet } from '../../support/lookup.js';
import { configMapOf, isCompanion, storedStateIn } from '../companions.js';
import { Draft } from '../draft.js';
import { IDENTITY_FILES } from '../identity.js';
import { selectWorkloads, earlierSettings, refuse, STARTER_CONFIG, type Choices } from '../plan.js';
import { injectedContainer, withoutSidecar } from '../pod.js';
import { manifestErrorIn } from '../review.js';
import type { Settings } from '../settings.js';
import { titleOf, workloadsAmong, type Resource, type Workload } from '../workloads.js';
import { listAt, mappingAt, textAt, type Mapping } from '../yaml/data.js';
import type { Source } from '../yaml/source.js';
import { Adoption } from './adoption.js';
import { callsOf, splitList } from './calls.js';
import { Configuration, type Derived } from './configuration.js';
import { Editor, editsIn, type Edit } from './edits.js';
import { moveServices, adoptInbound } from './inbound.js';
import { adoptCalls } from './outbound.js';
import { completePod, reasonToSkip } from './pod.js';
import { closingNotesOf, tableOf } from './report.js';
import { numberIn, type ServicePort } from './services.js';
import { Survey } from './survey.js';

/**
 * What a run stores for the next, as JSON in the workload's ConfigMap: keep the keys as they are.
 */
export interface Adopted {
  readonly edits: readonly Edit[];
  readonly derived: Derived;
  /** `calls` and `namespace` are the values of their flags, which a later run need not repeat. */
  readonly calls: readonly string[];
  readonly namespace: string | undefined;
}

export interface Plan {
  /** The workload as it is with no sidecar. */
  readonly pristine: Workload;
  readonly settings: Settings;
  readonly adopted: Adopted;
}

interface Input {
  readonly source: Source;
  readonly resources: readonly Resource[];
  readonly workloads: readonly Workload[];
  readonly eligible: readonly Workload[];
}

interface Result {
  /**
   * A plan for each workload that is adopted, and undefined for each that is to be left as it is.
   */
  readonly plans: ReadonlyMap<Workload, Plan | undefined>;
  readonly table?: readonly string[];
  /** The last notes, which say how to apply it. */
  readonly closing: readonly string[];
}

/**
 * Plans the adoption of the eligible workloads. Without `--auto`, only of those that were adopted
 * before.
 */
export function adoptAmong(input: Input, choices: Choices, notes: Set<string>): Result {
  const { resources, workloads, eligible } = input;
  const before = new Map(eligible.map((each) => [each, adoptedBefore(each, resources)]));
  const candidates = eligible.filter((each) => choices.auto || before.get(each));
  const plans = new Map<Workload, Plan | undefined>();
  if (candidates.length === 0) return { plans, closing: [] };
  // A later run does not give an empty sidecar to the workloads that were left alone.
  const isBystander = ({ pod }: Workload): boolean =>
    !injectedContainer(pod) && !choices.settings && !choices.only?.length;
  for (const each of [...candidates, ...eligible.filter(isBystander)]) plans.set(each, undefined);

  const namespace = choices.namespace ?? [...before.values()].find(Boolean)?.namespace;
  const survey = surveyOf(input, namespace);
  const pristine = new Map(workloads.map((each, index) => [each, survey.workloads[index] ?? each]));
  const stated = statedCalls(workloads, choices.calls ?? []);
  const parts = candidates
    .filter((workload) => isAdoptable(input, workload, notes))
    .map((workload) => {
      const earlier = before.get(workload);
      const configuration = configurationOf(input, workload, choices, earlier);
      const calls = [...new Set([...(earlier?.calls ?? []), ...(stated.get(workload) ?? [])])];
      const adoption = new Adoption(mustGet(pristine, workload), survey, configuration);
      return { workload, adoption, calls, earlier };
    });

  for (const workload of stated.keys())
    if (!eligible.includes(workload) && !choices.calls?.some((flag) => flag.startsWith('*')))
      notes.add(
        `${titleOf(workload)}: --calls names it, but it is not among those that are changed`,
      );

  const all = parts.map(({ adoption }) => adoption);
  all.forEach(adoptInbound);
  const moved = new Map(parts.map(({ adoption, earlier }) => [adoption, earlier?.edits ?? []]));
  const waiting = moveServices(
    all,
    (adoption, name) =>
      choices.wire === true ||
      mustGet(moved, adoption).some(({ service, to }) => service && to === name),
  );
  for (const { workload, adoption, calls } of parts) {
    // A store may share a ConfigMap of addresses with the app, but seldom calls them.
    const isStore = adoption.inbound.size === 0 && survey.isStore(adoption.workload);
    const mentions = isStore ? [] : survey.mentionsOf(adoption.workload);
    const called = callsOf(adoption.workload, mentions, calls, survey.services);
    adoptCalls(adoption, called, (port) => mayReport(port, all));
    for (const note of adoption.notes) notes.add(`${titleOf(workload)}: ${note}`);
    if (adoption.configuration.isEmpty && !injectedContainer(workload.pod)) continue;
    if (choices.identity) adoption.configuration.addIdentity(IDENTITY_FILES);
    const settings = completePod(adoption);
    const { edits, configuration } = adoption;
    const adopted = { edits, derived: configuration.derived, calls, namespace };
    plans.set(workload, { pristine: adoption.workload, settings, adopted });
  }
  const fresh = parts.flatMap((it) => (!it.earlier && plans.get(it.workload) ? it.adoption : []));
  return {
    plans,
    table: tableOf(all),
    closing: closingNotesOf(all, fresh, waiting, choices.wire === true),
  };
}

/**
 * Reads back the ConfigMap's annotation. Undefined if the workload was not adopted, or the
 * annotation is corrupt.
 */
export function adoptedBefore(
  workload: Workload,
  resources: readonly Resource[],
): Adopted | undefined {
  const note = storedStateIn(configMapOf(workload, resources)).adopted;
  if (!isRecord(note)) return undefined;
  const derived = Object.entries(mappingAt(note, 'derived'));
  return {
    edits: editsIn(listAt(note, 'edits')),
    derived: Object.fromEntries(derived.map(([key, value]) => [key, String(value)])),
    calls: listAt(note, 'calls').map(String),
    namespace: textAt(note, 'namespace'),
  };
}

/** Surveys the input with every earlier adoption undone. The workloads keep their order. */
function surveyOf({ source, resources, workloads }: Input, namespace: string | undefined): Survey {
  const draft = new Draft(source, resources);
  const editor = new Editor(draft, resources);
  for (const workload of workloads.filter(({ pod }) => injectedContainer(pod))) {
    editor.undo(workload, adoptedBefore(workload, resources)?.edits ?? []);
    const pod = draft.get(workload, workload.podPath) as Mapping;
    draft.set(workload, workload.podPath, withoutSidecar(pod));
  }
  const pristine = resources
    .filter(({ value }) => !isCompanion(value))
    .map((each) => ({
      ...each,
      value: draft.get(each, []) as Mapping,
      namespace: each.namespace ?? namespace,
    }));
  return new Survey(pristine, workloadsAmong(pristine));
}

function isAdoptable(
  { source, resources }: Input,
  workload: Workload,
  notes: Set<string>,
): boolean {
  const error = manifestErrorIn(workload);
  if (error) refuse(source, workload, error.problem, error.path);
  const configMap = configMapOf(workload, resources);
  if (injectedContainer(workload.pod) && !configMap)
    refuse(source, workload, "its sidecar's ConfigMap is not in the input, and --auto needs that");
  const reason = storedStateIn(configMap).wiring
    ? 'it was wired with --wire alone; --remove undoes that'
    : reasonToSkip(workload);
  if (reason) notes.add(`${titleOf(workload)}: left as it is, since ${reason}`);
  return !reason;
}

function configurationOf(
  { source, resources }: Input,
  workload: Workload,
  { settings }: Choices,
  earlier: Adopted | undefined,
): Configuration {
  if (settings) return new Configuration(settings, {});
  const base = earlierSettings(source, resources, workload);
  return new Configuration(base.text === STARTER_CONFIG ? undefined : base, earlier?.derived ?? {});
}

function statedCalls(
  workloads: readonly Workload[],
  flags: readonly string[],
): Map<Workload, string[]> {
  const stated = new Map<Workload, string[]>();
  for (const flag of flags) {
    const [, caller, callees = ''] = /^([^=]+)=(.+)$/.exec(flag === '*' ? '*=*' : flag) ?? [];
    if (caller === undefined)
      throw new PlimsollError('USAGE', `--calls takes WORKLOAD=SERVICE,…, not "${flag}"`);
    for (const workload of selectWorkloads(workloads, caller === '*' ? [] : [caller], '--calls'))
      stated.set(workload, [...(stated.get(workload) ?? []), ...splitList(callees)]);
  }
  return stated;
}

/**
 * Whether the port's pods may have an inbound entry. For a workload that this run leaves out, the
 * answer is yes, and load polls will find out.
 */
function mayReport({ service, target }: ServicePort, adoptions: readonly Adoption[]): boolean {
  const mayHaveEntry = (workload: Workload): boolean =>
    adoptions
      .find((each) => each.workload === workload)
      ?.inbound.has(numberIn(workload, target) ?? 0) ?? true;
  return service.workloads.length === 0 || service.workloads.some(mayHaveEntry);
}
