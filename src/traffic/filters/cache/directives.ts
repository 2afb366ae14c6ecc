/** Lower-case names with their values. Of a repeated one, the first counts. */
export type Directives = ReadonlyMap<string, string>;

const NONE: Directives = new Map();
const DIRECTIVE = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"?|([^\s,]*)))?/g;

/** Reads a `Cache-Control`. */
export function directivesOf(header: string | undefined): Directives {
  if (header === undefined) return NONE;
  const found = new Map<string, string>();
  for (const [, name = '', quoted, bare] of header.matchAll(DIRECTIVE))
    if (!found.has(name.toLowerCase())) found.set(name.toLowerCase(), quoted ?? bare ?? '');
  return found;
}

/** Nothing if the directive is absent, and 0 if its value is not a count of seconds. */
export function msOf(directives: Directives, name: string): number | undefined {
  const value = directives.get(name);
  if (value === undefined) return undefined;
  return /^\d+$/.test(value) ? 1000 * Math.min(Number(value), 2 ** 31) : 0;
}
