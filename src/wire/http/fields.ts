/** Header or trailer lines as name, value, name, value…, in order, one character a byte. */
export type Fields = readonly string[];

export const NO_FIELDS: Fields = [];

/** The largest head, of a request or an answer. */
export const MAX_HEAD_BYTES = 64 * 1024;

export function forEachField(fields: Fields, visit: (name: string, value: string) => void): void {
  for (let i = 0; i + 1 < fields.length; i += 2) visit(fields[i] ?? '', fields[i + 1] ?? '');
}

/**
 * Compares case-insensitively; `name` is in lower case. Most headers differ in length or at the first
 * character compared, so a mismatch is cheap.
 */
function isNamed(candidate: string, name: string): boolean {
  if (candidate.length !== name.length) return false;
  for (let i = name.length - 1; i >= 0; i--) {
    const code = candidate.charCodeAt(i);
    if ((code >= 0x41 && code <= 0x5a ? code + 0x20 : code) !== name.charCodeAt(i)) return false;
  }
  return true;
}

/** All lines of one field, joined by commas. `name` is in lower case. */
export function fieldValue(fields: Fields, name: string): string | undefined {
  let found: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    if (!isNamed(fields[i] ?? '', name)) continue;
    found = found === undefined ? fields[i + 1] : `${found}, ${fields[i + 1] ?? ''}`;
  }
  return found;
}

/** A copy with the lines that `keep` accepts; it is given names in lower case. */
export function filterFields(fields: Fields, keep: (name: string) => boolean): string[] {
  const kept: string[] = [];
  forEachField(fields, (name, value) => {
    if (keep(name.toLowerCase())) kept.push(name, value);
  });
  return kept;
}

/** In lower case, one for each line. */
export function namesIn(fields: Fields): string[] {
  return fields.filter((_, index) => index % 2 === 0).map((name) => name.toLowerCase());
}

/** A small set of lower-case header names, indexed by length so that most lookups miss cheaply. */
export class HeaderNameSet {
  readonly #byLength: (string[] | undefined)[] = [];

  constructor(all: readonly string[]) {
    for (const name of all) (this.#byLength[name.length] ??= []).push(name);
  }

  /** The member that matches `candidate`, ignoring case. */
  find(candidate: string): string | undefined {
    const alike = candidate.length < this.#byLength.length && this.#byLength[candidate.length];
    if (alike) for (const name of alike) if (isNamed(candidate, name)) return name;
    return undefined;
  }
}

export function withoutFields(fields: Fields, unwanted: HeaderNameSet): string[] {
  const kept: string[] = [];
  for (let i = 0; i + 1 < fields.length; i += 2) {
    const name = fields[i] ?? '';
    if (unwanted.find(name) === undefined) kept.push(name, fields[i + 1] ?? '');
  }
  return kept;
}

/** `unwanted` is in lower case. */
export function withoutField(fields: Fields, unwanted: string): string[] {
  const kept: string[] = [];
  for (let i = 0; i + 1 < fields.length; i += 2) {
    const name = fields[i] ?? '';
    if (!isNamed(name, unwanted)) kept.push(name, fields[i + 1] ?? '');
  }
  return kept;
}

/** The lower-case members of a comma-separated list. */
export function tokensOf(value: string | undefined): string[] {
  if (value === undefined) return [];
  return value
    .toLowerCase()
    .split(',')
    .map((token) => token.trim())
    .filter(Boolean);
}

const HOP_BY_HOP = new HeaderNameSet([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);
const NOT_IN_TRAILERS = new HeaderNameSet(['content-length', 'host', 'x-forwarded-client-cert']);

export function isHopByHop(name: string): boolean {
  return HOP_BY_HOP.find(name) !== undefined;
}

/** Drops what concerns one connection only (RFC 9110, 7.6.1). */
export function endToEnd(fields: Fields): string[] {
  return withoutFields(withoutConnectionOptions(fields), HOP_BY_HOP);
}

/** Drops the fields that `Connection` names. Mostly there are none, and then it makes no copy. */
export function withoutConnectionOptions(fields: Fields): Fields {
  const connection = fieldValue(fields, 'connection');
  if (connection === undefined || connection === 'keep-alive') return fields;
  // Letting `Connection` remove the length would unframe the body.
  const named = new Set(tokensOf(connection));
  return filterFields(fields, (name) => name === 'content-length' || !named.has(name));
}

/** Trailers cannot reframe or reroute the message they follow, or name its sender. */
export function safeTrailers(trailers: Fields): Fields {
  if (trailers.length === 0) return trailers;
  return withoutFields(endToEnd(trailers), NOT_IN_TRAILERS);
}

/** A substring without leading and trailing spaces and tabs. `trim` would also strip the byte 0xA0. */
export function trimmed(text: string, from = 0, to = text.length): string {
  while (from < to && isBlank(text.charCodeAt(from))) from++;
  while (to > from && isBlank(text.charCodeAt(to - 1))) to--;
  return text.slice(from, to);
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** One key for all spellings that an app may treat as the same header: many read `X_User` as `X-User`. */
export function looseName(name: string): string {
  return name.toLowerCase().replace(/[^a-z\d]/g, '-');
}
