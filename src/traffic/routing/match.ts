import type { Pattern } from '../../config/formats.js';
import type { RouteConfig } from '../../config/schema/route.js';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import { hostNameOf, normalizedPath } from '../../wire/http/target.js';

/** What routes look at: the host and the path are normalised. */
export interface Asked {
  readonly method: string;
  readonly host: string;
  readonly path: string;
  readonly fields: Fields;
}

export function matcherOf(match: RouteConfig['match']): (asked: Asked) => boolean {
  const hosts = match.host?.map(hostTest);
  const exact = match.exact && normalizedPath(match.exact);
  const prefix = match.prefix && stemOf(normalizedPath(match.prefix));
  const headers = [...match.headers].map(fieldTest);
  return ({ method, host, path, fields }) =>
    (hosts?.some((test) => test(host)) ?? true) &&
    (match.methods?.includes(method) ?? true) &&
    (exact === undefined || path === exact) &&
    (!prefix || isUnder(path, prefix)) &&
    headers.every((test) => test(fields)) &&
    (match.regex?.test(path) ?? true);
}

/** A prefix without its last slash, so that `/` is the empty one. */
export function stemOf(prefix: string): string {
  return prefix.replace(/\/$/, '');
}

export function isUnder(path: string, stem: string): boolean {
  return path.startsWith(stem) && (path.length === stem.length || path[stem.length] === '/');
}

/** A star stands for one label or more, and a leading dot for none or more. */
function hostTest(pattern: string): (host: string) => boolean {
  const wanted = hostNameOf(pattern);
  if (wanted === '*') return () => true;
  if (wanted.startsWith('.')) return (host) => `.${host}`.endsWith(wanted);
  const [before = '', after] = wanted.split('*');
  if (after === undefined) return (host) => host === wanted;
  return (host) => host.length >= wanted.length && host.startsWith(before) && host.endsWith(after);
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
