import type { Pattern } from '../../config/formats.js';
import type { FilteredRoute } from '../../config/schema/route.js';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import { hostTest, isUnder, normalizedPath, stemOf, unescaped } from '../../wire/http/target.js';

/** What routes look at: the host and the path are normalised. */
export interface Asked {
  readonly method: string;
  readonly host: string;
  readonly path: string;
  readonly fields: Fields;
  /** The method that it asks about, if it is a CORS preflight. */
  readonly preflightFor?: string | undefined;
}

type Matching = Pick<FilteredRoute, 'match'> & Partial<Pick<FilteredRoute, 'cors'>>;

export function matcherOf({ match, cors }: Matching): (asked: Asked) => boolean {
  const { methods, regex } = match;
  const hosts = match.host?.map(hostTest);
  const exact = match.exact && normalizedPath(match.exact);
  const prefix = match.prefix && stemOf(normalizedPath(match.prefix));
  const headers = [...match.headers].map(fieldTest);
  return ({ method, host, path, fields, preflightFor = method }) =>
    (hosts?.some((test) => test(host)) ?? true) &&
    (!methods || methods.includes(method) || (!!cors && methods.includes(preflightFor))) &&
    (exact === undefined || path === exact) &&
    (!prefix || isUnder(path, prefix)) &&
    headers.every((test) => test(fields)) &&
    (regex?.test(path) ?? true);
}

/** As an app that minds neither case, nor escapes, nor a last slash would match the path. */
export function lenientMatcherOf({ match }: Matching): (asked: Asked) => boolean {
  const { exact, prefix, regex } = match;
  const rest = matcherOf({
    match: { ...match, exact: undefined, prefix: undefined, regex: undefined },
  });
  const fold = (path: string): string =>
    stemOf(path.includes('%') ? unescaped(path) : path).toLowerCase();
  const wanted = fold(normalizedPath(exact ?? prefix ?? '/'));
  const fits = (path: string): boolean => {
    if (regex) return [...new Set([path, stemOf(path), fold(path)])].some((it) => regex.test(it));
    return exact === undefined ? !wanted || isUnder(fold(path), wanted) : fold(path) === wanted;
  };
  return (asked) => fits(asked.path) && rest(asked);
}

function fieldTest([name, wanted]: [string, string | boolean | Pattern]): (
  fields: Fields,
) => boolean {
  const key = name.toLowerCase();
  return (fields) => {
    const value = fieldValue(fields, key);
    if (typeof wanted === 'boolean') return wanted === (value !== undefined);
    return (
      value !== undefined && (typeof wanted === 'string' ? value === wanted : wanted.test(value))
    );
  };
}
