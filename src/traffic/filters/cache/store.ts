import { LinkedList, type Linked } from '../../../support/linked-list.js';
import type { Memory } from '../../../support/memory.js';
import type { Fields } from '../../../wire/http/fields.js';
import { isUnder, normalizedPath, stemOf } from '../../../wire/http/target.js';
import type { CachePolicy } from './policy.js';

/** Where an answer is kept. */
export interface CacheKey {
  /**
   * The host and target that a backend is asked for. An unsafe request to it invalidates all that
   * is stored under it.
   */
  readonly url: string;
  /** All else that tells requests apart, but for `Vary`. */
  readonly selector: string;
  /** The path as the client knows it, for a purge. */
  readonly path: string;
}

export interface Stored {
  readonly status: number;
  readonly fields: Fields;
  readonly body: Buffer;
  readonly policy: CachePolicy;
  /** What its request had in the headers of `policy.vary`. */
  readonly variant: string;
}

/** A response that is being fetched, and may be stored. */
export interface PendingWrite {
  readonly key: CacheKey;
  /** Its URL was purged or invalidated during the fetch, so the response may be out of date. */
  isInvalidated: boolean;
}

interface Entry extends Stored, Linked<Entry> {
  readonly key: CacheKey;
  readonly bytes: number;
}

const MAX_VARIANTS = 32;
/** About what an entry's objects and tables take, and each string of its headers. */
const OVERHEAD_BYTES = { entry: 1200, string: 40 };

/** The answers of all routes. When it is full, the least recently used are evicted. */
export class CacheStore {
  bytes = 0;
  entries = 0;
  #limits = { size: 0, maxEntry: 0 };
  readonly #byUrl = new Map<string, Map<string, Entry[]>>();
  readonly #byUse = new LinkedList<Entry>();
  readonly #pendingWrites = new Map<string, Set<PendingWrite>>();

  constructor(private readonly memory: Memory) {
    memory.watch(() => {
      if (memory.pressure !== 'none') this.#shrinkTo(this.bytes - memory.takeExcess(this.bytes));
    });
  }

  get maxEntry(): number {
    return Math.min(this.#limits.maxEntry, this.#limits.size);
  }

  resize(limits: { readonly size: number; readonly maxEntry: number }): void {
    this.#limits = limits;
    // Responses being fetched have an allowance of their own and evict nothing, since they may
    // never complete.
    this.memory.fills.maxBytes = Math.max(limits.size / 2, 2 * this.maxEntry);
    this.#shrinkTo(limits.size);
  }

  /** The newest is first. */
  variantsAt({ url, selector }: CacheKey): readonly Stored[] {
    return this.#byUrl.get(url)?.get(selector) ?? [];
  }

  /** Marks an entry as used. `variantsAt` must have just given it. */
  touch(stored: Stored): void {
    this.#byUse.add(stored as Entry);
  }

  /** The caller must call `endWrite`, once. */
  beginWrite(key: CacheKey): PendingWrite {
    const write = { key, isInvalidated: false };
    this.#pendingWrites.set(
      key.url,
      (this.#pendingWrites.get(key.url) ?? new Set<PendingWrite>()).add(write),
    );
    return write;
  }

  endWrite(write: PendingWrite): void {
    const others = this.#pendingWrites.get(write.key.url);
    if (others?.delete(write) && others.size === 0) this.#pendingWrites.delete(write.key.url);
  }

  put(write: PendingWrite, stored: Stored): void {
    if (write.isInvalidated || this.memory.pressure !== 'none') return;
    const { url, selector, path } = write.key;
    const key = { url: detached(url), selector: detached(selector), path: detached(path) };
    const texts = [url, selector, path, stored.variant, ...stored.fields];
    const bytes = texts.reduce(
      (sum, { length }) => sum + length + OVERHEAD_BYTES.string,
      stored.body.length + OVERHEAD_BYTES.entry,
    );
    const vary = stored.policy.vary.join();
    for (const [index, old] of this.variantsAt(key).entries())
      if (
        old.variant === stored.variant ||
        old.policy.vary.join() !== vary ||
        index >= MAX_VARIANTS - 1
      )
        this.remove(old);
    if (bytes > this.#limits.size) return;
    this.#shrinkTo(this.#limits.size - bytes);

    const entry = {
      ...stored,
      key,
      bytes,
      line: undefined,
      before: undefined,
      behind: undefined,
    };
    const selectors = this.#byUrl.get(url) ?? new Map<string, Entry[]>();
    selectors.set(key.selector, [entry, ...(selectors.get(selector) ?? [])]);
    this.#byUrl.set(key.url, selectors);
    this.#byUse.add(entry);
    this.bytes += bytes;
    this.entries++;
  }

  /** Removes an entry that `variantsAt` has given, however long ago. */
  remove(stored: Stored): void {
    const entry = stored as Entry;
    if (!entry.line) return;
    const { url, selector } = entry.key;
    const selectors = this.#byUrl.get(url);
    const others = selectors?.get(selector)?.filter((each) => each !== entry) ?? [];
    if (others.length > 0) selectors?.set(selector, others);
    else if (selectors?.delete(selector) && selectors.size === 0) this.#byUrl.delete(url);
    this.#byUse.remove(entry);
    this.bytes -= entry.bytes;
    this.entries--;
  }

  invalidate(url: string): void {
    for (const write of this.#pendingWrites.get(url) ?? []) write.isInvalidated = true;
    for (const entry of [...(this.#byUrl.get(url)?.values() ?? [])].flat()) this.remove(entry);
  }

  /** Removes all that is under a path, by whole segments, and gives how many that were. */
  purge(prefix: string): number {
    const stem = stemOf(normalizedPath(prefix));
    const before = this.entries;
    for (const writes of this.#pendingWrites.values())
      for (const write of writes) write.isInvalidated ||= isUnder(write.key.path, stem);
    for (let entry = this.#byUse.first; entry;) {
      const { behind } = entry;
      if (isUnder(entry.key.path, stem)) this.remove(entry);
      entry = behind;
    }
    return before - this.entries;
  }

  #shrinkTo(bytes: number): void {
    while (this.bytes > bytes && this.#byUse.first) this.remove(this.#byUse.first);
  }
}

/** Copies a string. In V8 a substring keeps its whole parent alive, which here is a request's head. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
