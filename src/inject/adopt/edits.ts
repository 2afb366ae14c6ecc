// Changes to the user's objects. They are stored as JSON so that a later run can undo them: keep
// the keys as they are.
import type { Path } from '../../config/mistake.js';
import { isRecord } from '../../config/shape.js';
import type { Draft } from '../draft.js';
import type { Resource, Workload } from '../workloads.js';
import { at, listAt, same, textAt, type Mapping } from '../yaml/data.js';

/** A key, or the fields that pick an item of a list, whose order the user may change. */
export type Step = string | Mapping;

export interface Edit {
  /** The Service in which `path` starts. With none, it starts at the workload's pod. */
  readonly service?: string;
  readonly path: readonly Step[];
  /**
   * An item to append to the list at `path`. Without it, the value at `path` changes from `from` to
   * `to`.
   */
  readonly add?: unknown;
  /** `path` is a list, and each of its items that equals `from` is changed. */
  readonly isItem?: boolean;
  readonly from?: unknown;
  readonly to?: unknown;
}

export class Editor {
  constructor(
    private readonly draft: Draft,
    private readonly resources: readonly Resource[],
  ) {}

  apply(workload: Workload, edits: readonly Edit[]): void {
    for (const edit of edits) {
      this.#change(workload, edit, (now) =>
        edit.add ? [...listAt(now), edit.add] : swapped(now, edit),
      );
    }
  }

  /** A value that the user has changed since is left alone. */
  undo(workload: Workload, edits: readonly Edit[]): void {
    for (const edit of edits.toReversed()) {
      this.#change(workload, { ...edit, path: pathAfter(edit) }, (now) => {
        if (edit.add) return listAt(now).filter((item) => !same(item, edit.add));
        return swapped(now, { ...edit, from: edit.to, to: edit.from });
      });
    }
  }

  #change(workload: Workload, edit: Edit, change: (now: unknown) => unknown): void {
    const target = edit.service === undefined ? workload : this.#serviceOf(workload, edit.service);
    if (!target) return;
    let path: Path = target === workload ? workload.podPath : [];
    for (const step of edit.path) {
      const parent = this.draft.get(target, path);
      const key = isRecord(step) ? listAt(parent).findIndex((item) => has(item, step)) : step;
      if (key === -1 || (typeof key === 'string' && !isRecord(parent))) return;
      path = [...path, key];
    }
    this.draft.set(target, path, change(this.draft.get(target, path)));
  }

  /**
   * With `--namespace`, one of the workload and the Service may state its namespace while the other
   * does not.
   */
  #serviceOf(workload: Workload, name: string): Resource | undefined {
    const all = this.resources.filter((each) => each.kind === 'Service' && each.name === name);
    return (
      all.find(({ namespace }) => namespace === workload.namespace) ??
      all.find(({ namespace }) => !namespace || !workload.namespace)
    );
  }
}

/** Reads back the edits from the ConfigMap's annotation. */
export function editsIn(note: readonly unknown[]): Edit[] {
  return note.filter(isRecord).map((edit) => ({
    ...edit,
    service: textAt(edit, 'service'),
    path: listAt(edit, 'path').map((step) => (isRecord(step) ? step : String(step))),
  }));
}

function swapped(now: unknown, { isItem, from, to }: Edit): unknown {
  const swap = (value: unknown): unknown => (same(value, from) ? to : value);
  return isItem ? listAt(now).map(swap) : swap(now);
}

/**
 * The path once the edit is applied. It differs if an item is selected by the very field that is
 * changed.
 */
function pathAfter({ path, to }: Edit): readonly Step[] {
  const [item, key] = path.slice(-2);
  const isRenamed = isRecord(item) && typeof key === 'string' && key in item;
  return isRenamed ? path.with(-2, { ...item, [key]: to }) : path;
}

function has(item: unknown, fields: Mapping): boolean {
  return Object.entries(fields).every(([key, value]) => same(at(item, key), value));
}
