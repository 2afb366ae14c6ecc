// Converts between header blocks and messages (RFC 9113, 8). Whatever is accepted here means the same in HTTP/1.1.
import { MAX_HEAD_BYTES, trimmed, withoutField, type Fields } from '../../http/fields.js';
import { IS_TARGET, IS_TEXT, IS_TOKEN, Malformed } from '../../http/grammar.js';
import type { Request } from '../../http/transport.js';
import { detached, ENTRY_OVERHEAD, type Entry } from './hpack.js';

/** Our SETTINGS_MAX_HEADER_LIST_SIZE. It leaves room for the 32 bytes of overhead that each header counts for. */
export const MAX_LIST_BYTES = 3 * MAX_HEAD_BYTES;

const CONNECTION_SPECIFIC = [
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
];

/** A parsed header block. Values are trimmed, since gRPC allows leading and trailing spaces. */
export class Head {
  method: string | undefined;
  scheme: string | undefined;
  authority: string | undefined;
  path: string | undefined;
  status: string | undefined;
  /** Without the pseudo-fields. */
  readonly fields: string[] = [];
  /** Its `content-length`. */
  length: number | undefined;
  hasHost = false;
  readonly isTooLarge: boolean;

  /** Throws `Malformed`. */
  constructor(entries: readonly Entry[]) {
    let bytes = 0;
    let skippedBytes = 0;
    for (const entry of entries) {
      const { name, value } = entry;
      const size = name.length + value.length;
      bytes += size;
      // One HPACK byte can expand to a long header, so headers beyond the limit are skipped without validation.
      if (bytes - skippedBytes > MAX_HEAD_BYTES && !name.startsWith(':')) {
        skippedBytes += size;
        continue;
      }
      const kind = (entry.kind ??= kindOf(entry));
      if (kind === 'plain') this.fields.push(name, value);
      else this.#take(kind, name, trimmed(value));
    }
    this.isTooLarge =
      bytes > MAX_HEAD_BYTES || bytes + ENTRY_OVERHEAD * entries.length > MAX_LIST_BYTES;
  }

  /** Whether it has a pseudo-field of a request. */
  get hasRequestPseudoHeader(): boolean {
    return (this.method ?? this.scheme ?? this.authority ?? this.path) !== undefined;
  }

  #take(kind: string, name: string, value: string): void {
    switch (kind) {
      case 'invalid':
        throw new Malformed('a header is not valid');
      case ':method':
        return void (this.method = this.#once(this.method, value));
      case ':scheme':
        return void (this.scheme = this.#once(this.scheme, value));
      case ':authority':
        return void (this.authority = this.#once(this.authority, value));
      case ':path':
        return void (this.path = this.#once(this.path, value));
      case ':status':
        return void (this.status = this.#once(this.status, value));
      case 'content-length':
        if (this.length !== undefined) throw new Malformed('the length of the body is ambiguous');
        this.length = Number(value);
        break;
      case 'host':
        this.hasHost = true;
    }
    this.fields.push(name, value);
  }

  #once(earlier: string | undefined, value: string): string {
    if (earlier === undefined && this.fields.length === 0) return value;
    throw new Malformed('a pseudo-header is repeated or out of place');
  }
}

/** The fields with a rule of their own. Each is given its value trimmed. */
const RULES = new Map<string, { readonly kind: string; readonly value: RegExp }>(
  Object.entries({
    ':method': IS_TOKEN,
    ':scheme': /^[a-z][a-z\d+.-]*$/i,
    ':authority': IS_TEXT,
    ':path': IS_TARGET,
    ':status': /^[1-9]\d\d$/,
    'content-length': /^\d{1,15}$/,
    host: IS_TEXT,
    te: /^trailers$/i,
  }).map(([kind, value]) => [kind, { kind, value }]),
);

function kindOf({ name, value }: Entry): string {
  const text = trimmed(value);
  const rule = RULES.get(name);
  if (rule) return rule.value.test(text) ? rule.kind : 'invalid';
  if (name === '' || wireNameOf(name) !== name || !IS_TEXT.test(value)) return 'invalid';
  return text.length === value.length ? 'plain' : 'padded';
}

export function requestIn(entries: readonly Entry[]): Head {
  const head = new Head(entries);
  const { method, scheme, authority, path, status } = head;
  const isWhole =
    method === 'CONNECT'
      ? authority !== undefined && (scheme ?? path) === undefined
      : method !== undefined && scheme !== undefined && isPathFor(method, path);
  if (!isWhole || status !== undefined)
    throw new Malformed('its pseudo-headers are not those of a request');
  return head;
}

function isPathFor(method: string, path = ''): boolean {
  return path.startsWith('/') || (path === '*' && method === 'OPTIONS');
}

export function responseIn(entries: readonly Entry[]): Head {
  const head = new Head(entries);
  if (head.status === undefined || head.status === '101' || head.hasRequestPseudoHeader)
    throw new Malformed('its pseudo-headers are not those of an answer');
  if (head.isTooLarge) throw new Malformed('its head is over 64 KiB');
  return head;
}

export function trailersIn(entries: readonly Entry[]): Fields {
  const head = new Head(entries);
  if (head.hasRequestPseudoHeader || head.status !== undefined)
    throw new Malformed('its trailers have a pseudo-header');
  if (head.isTooLarge) throw new Malformed('its trailers are over 64 KiB');
  return head.fields;
}

// From messages to header blocks. Each throws `Malformed` for what no version of HTTP can carry.

export function requestBlock(request: Request, scheme: string, authority: string): Fields {
  const { method, target } = request;
  const host = request.host?.length ? request.host : authority;
  if (!IS_TOKEN.test(method) || !IS_TARGET.test(target) || !IS_TEXT.test(host))
    throw new Malformed('its method, its host or its target is not valid');
  const block = [':method', method, ':scheme', scheme, ':authority', host, ':path', target];
  if (request.acceptsTrailers) block.push('te', 'trailers');
  return blockOf(request.fields, block);
}

export function responseBlock(status: number, fields: Fields): string[] {
  // These have no content, and HTTP/2 resets a stream that states a length and falls short of it.
  const isEmpty = status < 200 || status === 204 || status === 205;
  const sent = isEmpty ? withoutField(fields, 'content-length') : fields;
  return blockOf(sent, [':status', String(status)]);
}

/** Appends the fields in HTTP/2's form: lower-case names, trimmed values, and no connection-specific headers. */
export function blockOf(fields: Fields, block: string[] = []): string[] {
  for (let i = 0; i < fields.length; i += 2) {
    const name = wireNameOf(fields[i] ?? '');
    const value = fields[i + 1] ?? '';
    if (name === undefined || !IS_TEXT.test(value)) throw new Malformed('a header is not valid');
    if (name !== '' && name !== 'te') block.push(name, trimmed(value));
  }
  return block;
}

/** Traffic has few distinct header names, so each is validated once and cached. A full cache is cleared. */
const KNOWN_NAMES = { count: 1024, length: 64 };
const wireNames = new Map<string, string>();

/** The name in lower case. Empty for a connection-specific header, and undefined for an invalid name. */
function wireNameOf(name: string): string | undefined {
  const known = wireNames.get(name);
  if (known !== undefined || !IS_TOKEN.test(name)) return known;
  const lower = name.toLowerCase();
  if (name.length > KNOWN_NAMES.length) return lower;
  if (wireNames.size >= KNOWN_NAMES.count) wireNames.clear();
  const wire = CONNECTION_SPECIFIC.includes(lower) ? '' : detached(lower);
  wireNames.set(detached(name), wire);
  return wire;
}
