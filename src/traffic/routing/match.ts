// Whatever reads a whole path or all the headers is done once for a request, and kept in its `MatchInput`.
// What is left for each route is bounded by the length of that route's own settings.
import type { Regex } from '../../config/formats.js';
import type { FilteredRoute } from '../../config/schema/route.js';
import { mustGet } from '../../support/lookup.js';
import { forEachField, type Fields } from '../../wire/http/fields.js';
import {
  hostNameOf,
  hostTest,
  isUnder,
  normalizedPath,
  stemOf,
  unescaped,
} from '../../wire/http/target.js';
import type { Directory, ResolvedHost } from './directory.js';
import { Scan, scanTestsOf, type ScanTest } from './patterns.js';

/** What routes look at: the host and the path are normalised. */
export interface MatchInput {
  readonly method: string;
  readonly naming: ResolvedHost;
  readonly path: RequestPath;
  readonly headers: RequestHeaders;
  /** That of its JSON body: null if it has none, and nothing if the body was not read. */
  readonly model?: string | null | undefined;
  /** The method that it asks about, if it is a CORS preflight. */
  readonly preflightFor?: string | undefined;
}

/** A request's path, or one reading of it. */
export class RequestPath extends Scan {
  #folded: string | undefined;
  #spellings: readonly Scan[] | undefined;

  /** With no case, escapes or last slash. */
  get folded(): string {
    const { text } = this;
    return (this.#folded ??= stemOf(text.includes('%') ? unescaped(text) : text).toLowerCase());
  }

  /** As it is, with no last slash, and folded. */
  get spellings(): readonly Scan[] {
    return (this.#spellings ??= [...new Set([this.text, stemOf(this.text), this.folded])].map(
      (text) => (text === this.text ? this : new Scan(text)),
    ));
  }
}

/** A request's headers, which are indexed when a route first asks for one. */
export class RequestHeaders {
  #values: Map<string, Scan> | undefined;

  /** `lengths`: those of the names that routes ask for. No other name is looked at. */
  constructor(
    private readonly fields: Fields,
    private readonly lengths: ReadonlySet<number>,
  ) {}

  /** All lines of one field, joined by commas. `name` is in lower case. */
  get(name: string): Scan | undefined {
    return (this.#values ??= this.#index()).get(name);
  }

  #index(): Map<string, Scan> {
    const values = new Map<string, Scan>();
    forEachField(this.fields, (name, value) => {
      if (!this.lengths.has(name.length)) return;
      const key = name.toLowerCase();
      const before = values.get(key);
      values.set(key, new Scan(before ? `${before.text}, ${value}` : value));
    });
    return values;
  }
}

export interface Matching
  extends Pick<FilteredRoute, 'match'>, Partial<Pick<FilteredRoute, 'cors'>> {
  /** Set if the route is not for every upstream or port that a request may name. */
  readonly holdsFor?: ((naming: ResolvedHost) => boolean) | undefined;
}

type Match = Matching['match'];
export type Matcher = (asked: MatchInput) => boolean;

/** Makes the matchers of one table's routes, which share their passes over a request. */
export class Matchers {
  readonly #pathTests: ReadonlyMap<string, ScanTest>;
  /** By the header's name, in lower case. */
  readonly #headerTests = new Map<string, ReadonlyMap<string, ScanTest>>();
  readonly #nameLengths = new Set<number>();

  constructor(
    matches: readonly Match[],
    private readonly directory: Directory,
  ) {
    this.#pathTests = scanTestsOf(matches.flatMap(({ regex }) => regex ?? []));
    const byName = new Map<string, Regex[]>();
    for (const [name, wanted] of matches.flatMap(({ headers }) => [...headers])) {
      this.#nameLengths.add(name.length);
      if (typeof wanted !== 'object') continue;
      const regexes = byName.get(name.toLowerCase()) ?? [];
      regexes.push(wanted);
      byName.set(name.toLowerCase(), regexes);
    }
    for (const [name, regexes] of byName) this.#headerTests.set(name, scanTestsOf(regexes));
  }

  headersOf(fields: Fields): RequestHeaders {
    return new RequestHeaders(fields, this.#nameLengths);
  }

  strict({ match, cors, holdsFor }: Matching): Matcher {
    const { methods, model: models } = match;
    const hosts = match.host && this.anyHost(match.host);
    const exact = match.exact && normalizedPath(match.exact);
    const prefix = match.prefix && stemOf(normalizedPath(match.prefix));
    const regex = match.regex && mustGet(this.#pathTests, match.regex.source);
    const headerTests = [...match.headers].map(([name, wanted]) =>
      this.#headerTest(name.toLowerCase(), wanted),
    );
    return ({ method, naming, path, headers, model, preflightFor = method }) =>
      (!models || models.includes(model ?? '')) &&
      (hosts?.(naming) ?? true) &&
      (holdsFor?.(naming) ?? true) &&
      (!methods || methods.includes(method) || (!!cors && methods.includes(preflightFor))) &&
      (exact === undefined || path.text === exact) &&
      (!prefix || isUnder(path.text, prefix)) &&
      headerTests.every((test) => test(headers)) &&
      (regex?.(path) ?? true);
  }

  /** As an app that minds neither case, nor escapes, nor a last slash would match the path. */
  lenient({ match, holdsFor }: Matching): Matcher {
    const { exact, prefix } = match;
    const rest = this.strict({
      match: { ...match, exact: undefined, prefix: undefined, regex: undefined, model: undefined },
      holdsFor,
    });
    const regex = match.regex && mustGet(this.#pathTests, match.regex.source);
    const wanted = new RequestPath(normalizedPath(exact ?? prefix ?? '/')).folded;
    const fits = (path: RequestPath): boolean => {
      if (regex) return path.spellings.some(regex);
      return exact === undefined ? !wanted || isUnder(path.folded, wanted) : path.folded === wanted;
    };
    // A body that was not read may name any model.
    const mayName = (model: MatchInput['model']): boolean =>
      model === undefined || (match.model?.includes(model ?? '') ?? true);
    return (asked) => fits(asked.path) && mayName(asked.model) && rest(asked);
  }

  /** A name with no wildcard also takes the other spellings of its Service, and of its upstream's. */
  anyHost(patterns: readonly string[]): (naming: ResolvedHost) => boolean {
    const tests = patterns.map(hostTest);
    const names = patterns.map(hostNameOf).filter((name) => !/^\.|\*/.test(name));
    const services = new Set(names.flatMap((name) => this.directory.serviceOf(name) ?? []));
    const upstreams = new Set(names.flatMap((name) => this.directory.upstreamNamed(name) ?? []));
    return ({ host, service = '', upstream = '' }) =>
      services.has(service) || upstreams.has(upstream) || tests.some((test) => test(host));
  }

  #headerTest(
    name: string,
    wanted: string | boolean | Regex,
  ): (headers: RequestHeaders) => boolean {
    if (typeof wanted === 'boolean')
      return (headers) => wanted === (headers.get(name) !== undefined);
    if (typeof wanted === 'string') return (headers) => headers.get(name)?.text === wanted;
    const test = mustGet(mustGet(this.#headerTests, name), wanted.source);
    return (headers) => {
      const value = headers.get(name);
      return value !== undefined && test(value);
    };
  }
}
