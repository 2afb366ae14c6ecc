import { withValue } from '../config/with-value.js';
import type { Path } from '../config/mistake.js';
import { isCompanion } from './companions.js';
import { resourcesIn, type Resource } from './workloads.js';
import { at, listAt, type Mapping } from './yaml/data.js';
import type { Spellings } from './yaml/patch.js';
import type { Insertion, Source } from './yaml/source.js';

/** The user's objects while they are edited. The companions are taken out first, and put in last. */
export class Draft {
  readonly #stripped: Source;
  /**
   * The path of each of the user's objects once the companions are taken out, by its original path.
   */
  readonly #paths: ReadonlyMap<string, Path>;
  #documents: readonly unknown[];

  constructor(original: Source, resources: readonly Resource[]) {
    this.#stripped = withoutCompanions(original);
    this.#documents = this.#stripped.documents;
    const remaining = resourcesIn(this.#documents);
    const theirs = resources.filter(({ value }) => !isCompanion(value));
    this.#paths = new Map(
      theirs.map(({ path }, index) => [path.join(), remaining[index]?.path ?? path]),
    );
  }

  pathOf({ path }: Resource): Path {
    return this.#paths.get(path.join()) ?? path;
  }

  get(resource: Resource, path: Path): unknown {
    return at(this.#documents, ...this.pathOf(resource), ...path);
  }

  set(resource: Resource, path: Path, value: unknown): void {
    const place = [...this.pathOf(resource), ...path];
    this.#documents = withValue(this.#documents, place, value) as unknown[];
  }

  /** Applies the edits to the text. `preferred` and `displaced` are indexed by document. */
  written(preferred?: readonly Spellings[]): { source: Source; displaced: Spellings[] } {
    return this.#stripped.rewritten(this.#documents, preferred);
  }

  /**
   * Puts each workload's companions before it, so that its first pod finds them. One whose Namespace
   * comes later in the file has to wait for that.
   */
  withCompanions(source: Source, companions: ReadonlyMap<Resource, readonly Mapping[]>): Source {
    const all = resourcesIn(source.documents);
    const insertions = [...companions].flatMap(([workload, objects]): Insertion[] => {
      const before = this.pathOf(workload);
      const later = all.slice(all.findIndex(({ path }) => path.join() === before.join()));
      const waits = (object: Mapping): boolean =>
        later.some(
          ({ kind, name }) => kind === 'Namespace' && name === at(object, 'metadata', 'namespace'),
        );
      return [
        { before, values: objects.filter((object) => !waits(object)) },
        { before: [source.documents.length], values: objects.filter(waits) },
      ];
    });
    return source.with(insertions.filter(({ values }) => values.length > 0));
  }
}

function withoutCompanions(source: Source): Source {
  const documents = source.documents.map((document) => {
    const items = listAt(document, 'items');
    const others = items.filter((item) => !isCompanion(item));
    return others.length < items.length ? withValue(document, ['items'], others) : document;
  });
  return source.rewritten(documents).source.without(isCompanion);
}
