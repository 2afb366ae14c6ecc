import { Line, type Linked } from '../../../support/line.js';
import type { Memory } from '../../../support/memory.js';
import type { Fields } from '../../../wire/http/fields.js';
import { isUnder, normalizedPath, stemOf } from '../../../wire/http/target.js';
import type { Terms } from './terms.js';

/** Where an answer is kept. */
export interface Place {
  /** What a backend is asked for. A change to that voids all that is kept under it. */
  readonly url: string;
  /** All else that tells requests apart, but for `Vary`. */
  readonly selector: string;
  /** As the client knows it, for a purge. */
  readonly path: string;
}

export interface Stored {
  readonly status: number;
  readonly fields: Fields;
  readonly body: Buffer;
  readonly terms: Terms;
  /** What its request had in the headers of `terms.vary`. */
  readonly variant: string;
}

/** An answer on its way in. */
export interface Claim {
  readonly place: Place;
  /** It was purged or changed meanwhile, so it may be out of date. */
  isVoid: boolean;
}

interface Entry extends Stored, Linked<Entry> {
  readonly place: Place;
  readonly bytes: number;
}

const MAX_VARIANTS = 32;
/** About what an entry's objects and tables take, and each string of its headers. */
const OVERHEAD_BYTES = { entry: 1200, string: 40 };

/** The answers of all routes. When it is full, those that were used longest ago leave. */
export class Store {
  bytes = 0;
  entries = 0;
  #limits = { size: 0, maxEntry: 0 };
  readonly #byUrl = new Map<string, Map<string, Entry[]>>();
  readonly #byUse = new Line<Entry>();
  readonly #claims = new Map<string, Set<Claim>>();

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
    // Answers on their way in push no entry out, since they may never arrive.
    this.memory.fills.maxBytes = Math.max(limits.size / 2, 2 * this.maxEntry);
    this.#shrinkTo(limits.size);
  }

  /** The newest is first. */
  variantsAt({ url, selector }: Place): readonly Stored[] {
    return this.#byUrl.get(url)?.get(selector) ?? [];
  }

  /** For one that `variantsAt` has just given. */
  touch(stored: Stored): void {
    this.#byUse.add(stored as Entry);
  }

  /** Whoever claims a place calls `release`, once. */
  claim(place: Place): Claim {
    const claim = { place, isVoid: false };
    this.#claims.set(place.url, (this.#claims.get(place.url) ?? new Set<Claim>()).add(claim));
    return claim;
  }

  release(claim: Claim): void {
    const others = this.#claims.get(claim.place.url);
    if (others?.delete(claim) && others.size === 0) this.#claims.delete(claim.place.url);
  }

  put(claim: Claim, stored: Stored): void {
    if (claim.isVoid || this.memory.pressure !== 'none') return;
    const { url, selector, path } = claim.place;
    const place = { url: detached(url), selector: detached(selector), path: detached(path) };
    const texts = [url, selector, path, stored.variant, ...stored.fields];
    const bytes = texts.reduce(
      (sum, { length }) => sum + length + OVERHEAD_BYTES.string,
      stored.body.length + OVERHEAD_BYTES.entry,
    );
    const vary = stored.terms.vary.join();
    for (const [index, old] of this.variantsAt(place).entries())
      if (
        old.variant === stored.variant ||
        old.terms.vary.join() !== vary ||
        index >= MAX_VARIANTS - 1
      )
        this.remove(old);
    if (bytes > this.#limits.size) return;
    this.#shrinkTo(this.#limits.size - bytes);

    const entry = {
      ...stored,
      place,
      bytes,
      line: undefined,
      before: undefined,
      behind: undefined,
    };
    const selectors = this.#byUrl.get(url) ?? new Map<string, Entry[]>();
    selectors.set(place.selector, [entry, ...(selectors.get(selector) ?? [])]);
    this.#byUrl.set(place.url, selectors);
    this.#byUse.add(entry);
    this.bytes += bytes;
    this.entries++;
  }

  /** For one that `variantsAt` has given, however long ago. */
  remove(stored: Stored): void {
    const entry = stored as Entry;
    if (!entry.line) return;
    const { url, selector } = entry.place;
    const selectors = this.#byUrl.get(url);
    const others = selectors?.get(selector)?.filter((each) => each !== entry) ?? [];
    if (others.length > 0) selectors?.set(selector, others);
    else if (selectors?.delete(selector) && selectors.size === 0) this.#byUrl.delete(url);
    this.#byUse.remove(entry);
    this.bytes -= entry.bytes;
    this.entries--;
  }

  invalidate(url: string): void {
    for (const claim of this.#claims.get(url) ?? []) claim.isVoid = true;
    for (const entry of [...(this.#byUrl.get(url)?.values() ?? [])].flat()) this.remove(entry);
  }

  /** Removes all that is under a path, by whole segments, and gives how many that were. */
  purge(prefix: string): number {
    const stem = stemOf(normalizedPath(prefix));
    const before = this.entries;
    for (const claims of this.#claims.values())
      for (const claim of claims) claim.isVoid ||= isUnder(claim.place.path, stem);
    for (let entry = this.#byUse.first; entry;) {
      const { behind } = entry;
      if (isUnder(entry.place.path, stem)) this.remove(entry);
      entry = behind;
    }
    return before - this.entries;
  }

  #shrinkTo(bytes: number): void {
    while (this.bytes > bytes && this.#byUse.first) this.remove(this.#byUse.first);
  }
}

/** A part of a text holds on to the whole, which here is a request's head. A copy does not. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
