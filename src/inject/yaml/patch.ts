import { isAlias, isMap, isSeq, type ParsedNode } from 'yaml';
import type { Path } from '../../config/mistake.js';
import { isRecord } from '../../config/shape.js';
import { isMergeKey, type Parsed } from '../../config/yaml/parse.js';
import { at, isUnset, merged, same, type Mapping } from './data.js';
import { entriesOf, type Entry } from './layout.js';
import type { Splicer } from './splicer.js';

/**
 * How values were written, where their data alone cannot tell: as an alias, as one of the spellings
 * of an empty value, or (`null`) not at all, because a merge key supplied them. Keyed by the JSON
 * Pointer of their path.
 */
export type Spellings = ReadonlyMap<string, string | null>;

export type Spelling = [pointer: string, text: string | null];

export function pointerTo(path: Path): string {
  return path.map((key) => `/${String(key).replaceAll('~', '~0').replaceAll('/', '~1')}`).join('');
}

/** Kubernetes tells the items of a list apart by these keys, whatever else in them changes. */
function isSameItem(a: unknown, b: unknown): boolean {
  const key = ['containerPort', 'name'].find((each) => at(a, each) !== undefined);
  return key === undefined ? same(a, b) : at(a, key) === at(b, key);
}

/**
 * Edits one document into the wanted data, with as few edits as it can. Each node is compared with
 * what is wanted at its own path, so an alias whose anchor changes is expanded, and does not change
 * with it.
 */
export class Patch {
  /** The spellings that the edits overwrote. */
  readonly displaced = new Map<string, string | null>();
  /** What each anchor so far stands for, once edited. */
  readonly #anchors = new Map<string, unknown>();

  /** A spelling in `preferred` is used wherever it gives the wanted value. */
  constructor(
    private readonly values: Parsed['values'],
    private readonly splicer: Splicer,
    private readonly preferred: Spellings = new Map(),
  ) {}

  /** Edits within a node. False if that cannot be done, and all of it has to be replaced. */
  within(node: ParsedNode | null, wanted: unknown, path: Path = []): boolean {
    if (node?.anchor) this.#anchors.set(node.anchor, wanted);
    if (isAlias(node)) return this.#anchorEquals(node.source, wanted);
    if (isMap(node) && isRecord(wanted) && node.items.length > 0) {
      return this.#mapping(entriesOf(node), wanted, path);
    }
    if (isSeq(node) && Array.isArray(wanted) && node.items.length > 0) {
      return this.#list(entriesOf(node), wanted, path);
    }
    return same(this.values.get(node), wanted);
  }

  #entry(entry: Entry, wanted: unknown, path: Path): void {
    const spelling = this.#spellingFor(wanted, path);
    if (spelling !== undefined) {
      if (entry.node?.anchor) this.#anchors.set(entry.node.anchor, wanted);
      this.splicer.respell(entry, spelling);
    } else if (!this.within(entry.node, wanted, path)) {
      if (isAlias(entry.node) || isUnset(this.values.get(entry.node))) {
        this.displaced.set(pointerTo(path), this.splicer.spellingOf(entry));
      }
      this.splicer.replace(entry, wanted);
    }
  }

  #list(entries: readonly Entry[], wanted: readonly unknown[], path: Path): boolean {
    const [first] = entries;
    const ahead = wanted.findIndex((item) =>
      isSameItem(this.values.get(first?.node ?? null), item),
    );
    if (first && ahead > 0 && ahead <= wanted.length - entries.length) {
      this.splicer.prepend(first, wanted.slice(0, ahead));
      return this.#list(entries, wanted.slice(ahead), path);
    }

    // A list that shrinks loses the first items that are out of place.
    const deleted = new Set<Entry>();
    entries.forEach((entry, index) => {
      const tooLong = entries.length - deleted.size > wanted.length;
      const next = index - deleted.size;
      const fits = next < wanted.length && isSameItem(this.values.get(entry.node), wanted[next]);
      if (tooLong && !fits) deleted.add(entry);
    });
    if (!this.splicer.canDelete(entries, deleted)) return false;

    const kept = entries.filter((entry) => !deleted.has(entry));
    kept.forEach((entry, index) => this.#entry(entry, wanted[index], [...path, index]));
    this.splicer.delete(entries, deleted);
    this.#append(entries, wanted.slice(kept.length));
    return true;
  }

  #mapping(entries: readonly Entry[], wanted: Mapping, path: Path): boolean {
    const keyOf = ({ key }: Entry): string => String(this.values.get(key ?? null));
    const emptied = new Set(
      entries
        .filter(({ key, node }) => !isMergeKey(key) && !isUnset(this.values.get(node)))
        .filter((entry) => isUnset(at(wanted, keyOf(entry)))),
    );
    if (!this.splicer.canDelete(entries, emptied)) return false;

    const sources: unknown[] = [];
    const own = new Set<string>();
    const deleted = new Set<Entry>();
    for (const entry of entries) {
      const key = keyOf(entry);
      const place = [...path, key];
      if (entry.key?.anchor) this.#anchors.set(entry.key.anchor, key);
      if (isMergeKey(entry.key)) {
        sources.push(this.#merge(entry, place));
      } else if (
        (emptied.has(entry) && !this.#canStayUnset(entry, place)) ||
        (this.#preferredAt(place) === null && same(at(merged(sources), key), at(wanted, key)))
      ) {
        deleted.add(entry);
      } else {
        own.add(key);
        this.#entry(entry, at(wanted, key), place);
      }
    }
    this.splicer.delete(entries, deleted);

    // These go last: to Kubernetes' parser, a merge key overrides the pairs before it.
    const inherited = merged(sources);
    const missing = Object.keys({ ...wanted, ...inherited }).filter(
      (key) => !own.has(key) && !same(at(inherited, key), at(wanted, key)),
    );
    for (const key of missing.filter((each) => Object.hasOwn(inherited, each))) {
      this.displaced.set(pointerTo([...path, key]), null);
    }
    this.#append(entries, Object.fromEntries(missing.map((key) => [key, at(wanted, key) ?? null])));
    return true;
  }

  /** What the value of a merge key brings in. It follows its anchors, since pairs can override it. */
  #merge(entry: Entry, path: Path): unknown {
    const { node } = entry;
    if (isAlias(node) && this.#anchors.has(node.source)) return this.#anchors.get(node.source);
    if (isSeq(node) && !node.anchor) {
      return entriesOf(node).map((each, index) => this.#merge(each, [...path, index]));
    }
    this.#entry(entry, this.values.get(node), path);
    return this.values.get(node);
  }

  /** Whether a pair whose value becomes unset can stay, as an alias or in a preferred spelling. */
  #canStayUnset({ node }: Entry, path: Path): boolean {
    if (isAlias(node) && this.#anchorEquals(node.source, null)) return true;
    return this.#spellingFor(null, path) !== undefined;
  }

  #preferredAt(path: Path): string | null | undefined {
    return this.preferred.size > 0 ? this.preferred.get(pointerTo(path)) : undefined;
  }

  #spellingFor(wanted: unknown, path: Path): string | undefined {
    const spelling = this.#preferredAt(path);
    if (typeof spelling !== 'string') return undefined;
    const [, anchor] = /(?:^|\s)\*(\S+)$/.exec(spelling) ?? [];
    const fits = anchor === undefined ? isUnset(wanted) : this.#anchorEquals(anchor, wanted);
    return fits ? spelling : undefined;
  }

  #anchorEquals(anchor: string, wanted: unknown): boolean {
    return this.#anchors.has(anchor) && same(this.#anchors.get(anchor), wanted);
  }

  #append(entries: readonly Entry[], more: Mapping | readonly unknown[]): void {
    const last = entries.at(-1);
    if (last && Object.keys(more).length > 0) this.splicer.append(last, more);
  }
}
