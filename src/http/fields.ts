/** Header or trailer lines as name, value, name, value…, in order, one character a byte. */
export type Fields = readonly string[];

export const NO_FIELDS: Fields = [];

/** The largest head, of a request or an answer. */
export const MAX_HEAD_BYTES = 64 * 1024;

export function forEachField(fields: Fields, visit: (name: string, value: string) => void): void {
  for (let i = 0; i + 1 < fields.length; i += 2) visit(fields[i] ?? '', fields[i + 1] ?? '');
}

/** All lines of one field, joined by commas. `name` is in lower case. */
export function fieldValue(fields: Fields, name: string): string | undefined {
  let found: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const candidate = fields[i] ?? '';
    if (candidate.length !== name.length || candidate.toLowerCase() !== name) continue;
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

export function withoutField(fields: Fields, unwanted: string): string[] {
  return filterFields(fields, (name) => name !== unwanted);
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

const HOP_BY_HOP = new Set([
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

/** Drops what concerns one connection only (RFC 9110, 7.6.1). */
export function endToEnd(fields: Fields): string[] {
  const connection = fieldValue(fields, 'connection');
  const named = connection === 'keep-alive' ? NO_FIELDS : tokensOf(connection);
  // Letting `Connection` remove the length would unframe the body.
  return filterFields(
    fields,
    (name) => !HOP_BY_HOP.has(name) && (name === 'content-length' || !named.includes(name)),
  );
}

/** Trailers cannot reframe or reroute the message they follow. */
export function safeTrailers(trailers: Fields): Fields {
  if (trailers.length === 0) return trailers;
  return filterFields(endToEnd(trailers), (name) => name !== 'content-length' && name !== 'host');
}

export function toPairs(fields: Fields): [string, string][] {
  const pairs: [string, string][] = [];
  forEachField(fields, (name, value) => pairs.push([name, value]));
  return pairs;
}

/** A whole HTTP/1.1 head, for the places that write to a socket themselves. */
export function serializeHead(status: number, reason: string, fields: Fields): Buffer {
  const lines = toPairs(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`HTTP/1.1 ${status} ${reason}\r\n${lines.join('')}\r\n`, 'latin1');
}
