// Header compression (RFC 7541). Text is of one character a byte.
import type { Fields } from '../../http/fields.js';
import { decodeHuffman } from './huffman.js';
import { CODE, ConnectionError } from './protocol.js';

/** The size of a dynamic table unless settings change it. Neither side here uses more. */
const TABLE_BYTES = 4096;
/** What each entry counts for besides its text, in a table and in a header list. */
export const ENTRY_OVERHEAD = 32;
/** A few bytes can stand for a whole table. A block that expands beyond this ends its connection. */
const MAX_DECODED_BYTES = 1024 * 1024;

/** The first bits of each representation. */
const FORM = { indexed: 0x80, indexing: 0x40, resize: 0x20, neverIndexed: 0x10, literal: 0 };
const HUFFMAN = 0x80;

/** The same object is given each time that a table entry is used. */
export class Entry {
  /** Caches the result of validation in `head.ts`, so that an entry is validated only once. */
  kind: string | undefined;

  constructor(
    readonly name: string,
    readonly value: string,
  ) {}
}

/** Appendix A, from index 1. */
const STATIC =
  `:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http|:scheme=https|
:status=200|:status=204|:status=206|:status=304|:status=400|:status=404|:status=500|accept-charset|
accept-encoding=gzip, deflate|accept-language|accept-ranges|accept|access-control-allow-origin|age|
allow|authorization|cache-control|content-disposition|content-encoding|content-language|
content-length|content-location|content-range|content-type|cookie|date|etag|expect|expires|from|host|
if-match|if-modified-since|if-none-match|if-range|if-unmodified-since|last-modified|link|location|
max-forwards|proxy-authenticate|proxy-authorization|range|referer|refresh|retry-after|server|
set-cookie|strict-transport-security|transfer-encoding|user-agent|vary|via|www-authenticate`
    .split(/\|\n?/)
    .map((text) => text.split('='))
    .map(([name = '', value = '']) => new Entry(name, value));

function sizeOf({ name, value }: Entry): number {
  return name.length + value.length + ENTRY_OVERHEAD;
}

class DynamicTable {
  maxBytes = TABLE_BYTES;
  /** How many entries have ever been added. */
  added = 0;
  /** The newest is last. */
  readonly entries: Entry[] = [];
  #bytes = 0;

  /** One that is larger than the table leaves it empty. */
  add(entry: Entry): void {
    this.entries.push(entry);
    this.added++;
    this.#bytes += sizeOf(entry);
    this.resize(this.maxBytes);
  }

  resize(maxBytes: number): void {
    this.maxBytes = maxBytes;
    for (let oldest; this.#bytes > maxBytes && (oldest = this.entries.shift());)
      this.#bytes -= sizeOf(oldest);
  }
}

export class HpackDecoder {
  readonly #table = new DynamicTable();
  #at = 0;
  #end = 0;

  /** Takes one whole block. After it has thrown, it is of no more use. */
  decode(bytes: Buffer, start: number, end: number): Entry[] {
    const entries: Entry[] = [];
    let listBytes = 0;
    this.#at = start;
    this.#end = end;
    while (this.#at < end) {
      const first = bytes[this.#at] ?? 0;
      let entry: Entry;
      if (first & FORM.indexed) entry = this.#lookUp(this.#integer(bytes, 7));
      else if (first & FORM.indexing) this.#table.add((entry = this.#literal(bytes, 6)));
      else if (first & FORM.resize) {
        const size = this.#integer(bytes, 5);
        if (size > TABLE_BYTES || entries.length > 0)
          throw undecodable('a table size is not valid');
        this.#table.resize(size);
        continue;
      } else entry = this.#literal(bytes, 4);
      entries.push(entry);
      if ((listBytes += sizeOf(entry)) > MAX_DECODED_BYTES)
        throw new ConnectionError(CODE.enhanceYourCalm, 'a header block expands beyond 1 MiB');
    }
    return entries;
  }

  #lookUp(index: number): Entry {
    const { entries } = this.#table;
    const entry =
      index <= STATIC.length ? STATIC[index - 1] : entries[entries.length + STATIC.length - index];
    if (!entry) throw undecodable('an index is in no table');
    return entry;
  }

  #literal(bytes: Buffer, prefixBits: number): Entry {
    const index = this.#integer(bytes, prefixBits);
    const name = index === 0 ? this.#string(bytes) : this.#lookUp(index).name;
    return new Entry(name, this.#string(bytes));
  }

  #string(bytes: Buffer): string {
    const isHuffman = (bytes[this.#at] ?? 0) & HUFFMAN;
    const length = this.#integer(bytes, 7);
    const start = this.#at;
    const end = (this.#at += length);
    if (end > this.#end) throw undecodable('a string is cut');
    const text = isHuffman
      ? decodeHuffman(bytes, start, end)
      : bytes.toString('latin1', start, end);
    if (text === undefined) throw undecodable('a Huffman code is not valid');
    return text;
  }

  #integer(bytes: Buffer, prefixBits: number): number {
    const max = (1 << prefixBits) - 1;
    let value = this.#byte(bytes) & max;
    if (value < max) return value;
    for (let shift = 0; shift <= 21; shift += 7) {
      const byte = this.#byte(bytes);
      value += (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw undecodable('a number is too large');
  }

  #byte(bytes: Buffer): number {
    if (this.#at >= this.#end) throw undecodable('it is cut');
    return bytes[this.#at++] ?? 0;
  }
}

function undecodable(reason: string): ConnectionError {
  return new ConnectionError(CODE.compressionError, `a header block cannot be read: ${reason}`);
}

/** Never indexed: many clients' requests share a table, so one could guess another's values from compressed sizes. */
const SENSITIVE_NAMES = ['authorization', 'cookie', 'proxy-authorization', 'set-cookie'];
/** A longer line would push too much out of the table. */
const MAX_INDEXED_BYTES = 512;
/** Beyond this many names, the encoder clears its cache of them. */
const MAX_NAMES = 128;
/** How many of a name's values in the dynamic table are looked through. */
const MAX_VALUES = 16;
/** An upper bound on the integer prefixes of one header, or on two table size updates. */
const MAX_PREFIX_BYTES = 12;

/** What an encoder knows of one name. */
interface NameState {
  readonly text: string;
  readonly isSensitive: boolean;
  /** Its first place in the static table, or 0. */
  readonly staticIndex: number;
  /** The newest is last. `serial` counts the dynamic table's entries from its very first. */
  readonly indexed: { readonly value: string; readonly serial: number }[];
  /** The hash of the last value that was sent as a literal. */
  hash: number;
}

/** Indexes a value only once it has appeared twice in a row, so that ids and timestamps do not churn the table. */
export class HpackEncoder {
  readonly #table = new DynamicTable();
  readonly #names = new Map<string, NameState>();
  /** The least size that the table has had since the last block, if the peer has set one. */
  #minTableBytes: number | undefined;

  static maxBytesFor(fields: Fields): number {
    let bytes = MAX_PREFIX_BYTES * (1 + (fields.length >> 1));
    for (const text of fields) bytes += text.length;
    return bytes;
  }

  /** The peer's SETTINGS_HEADER_TABLE_SIZE. */
  limitTable(maxBytes: number): void {
    this.#table.resize(Math.min(maxBytes, TABLE_BYTES));
    this.#minTableBytes = Math.min(this.#minTableBytes ?? TABLE_BYTES, maxBytes);
  }

  /** Names are in lower case, and `bytes` has room for `maxBytesFor`. Gives the end of the block. */
  encode(fields: Fields, bytes: Buffer, at: number): number {
    const { maxBytes } = this.#table;
    if (this.#minTableBytes !== undefined) {
      if (this.#minTableBytes < maxBytes)
        at = writeInteger(bytes, at, FORM.resize, 5, this.#minTableBytes);
      at = writeInteger(bytes, at, FORM.resize, 5, maxBytes);
      this.#minTableBytes = undefined;
    }
    for (let i = 0; i < fields.length; i += 2) {
      const text = fields[i] ?? '';
      const value = fields[i + 1] ?? '';
      const name = this.#names.get(text) ?? this.#learn(text);
      const index = this.#indexOf(name, value);
      at =
        index > 0
          ? writeInteger(bytes, at, FORM.indexed, 7, index)
          : this.#writeLiteral(name, value, bytes, at);
    }
    return at;
  }

  #learn(text: string): NameState {
    const staticIndex = 1 + STATIC.findIndex((entry) => entry.name === text);
    const name: NameState = {
      text: STATIC[staticIndex - 1]?.name ?? detached(text),
      isSensitive: SENSITIVE_NAMES.includes(text),
      staticIndex,
      indexed: [],
      hash: -1,
    };
    if (this.#names.size >= MAX_NAMES) this.#names.clear();
    if (text.length <= MAX_INDEXED_BYTES) this.#names.set(name.text, name);
    return name;
  }

  /** 0 if neither table has it. */
  #indexOf({ text, staticIndex, indexed }: NameState, value: string): number {
    for (let i = indexed.length - 1; i >= 0; i--) {
      const known = indexed[i];
      if (known?.value === value) return this.#dynamicIndex(known.serial);
    }
    if (staticIndex === 0) return 0;
    for (let i = staticIndex - 1; i < STATIC.length && STATIC[i]?.name === text; i++)
      if (STATIC[i]?.value === value) return i + 1;
    return 0;
  }

  /** 0 if it has been evicted. */
  #dynamicIndex(serial: number): number {
    const age = this.#table.added - serial;
    return age < this.#table.entries.length ? STATIC.length + 1 + age : 0;
  }

  #writeLiteral(name: NameState, value: string, bytes: Buffer, at: number): number {
    const { text, indexed } = name;
    const table = this.#table;
    const size = text.length + value.length + ENTRY_OVERHEAD;
    const mayIndex = !name.isSensitive && size <= Math.min(MAX_INDEXED_BYTES, table.maxBytes);
    const hash = mayIndex ? hashOf(value) : -1;
    const indexes = mayIndex && hash === name.hash;
    name.hash = hash;

    const nameIndex = name.staticIndex || this.#dynamicIndex(indexed.at(-1)?.serial ?? 0);
    if (indexes) at = writeInteger(bytes, at, FORM.indexing, 6, nameIndex);
    else
      at = writeInteger(
        bytes,
        at,
        name.isSensitive ? FORM.neverIndexed : FORM.literal,
        4,
        nameIndex,
      );
    if (nameIndex === 0) at = writeString(bytes, at, text);
    if (indexes) {
      const entry = new Entry(text, detached(value));
      table.add(entry);
      if (indexed.push({ value: entry.value, serial: table.added }) > MAX_VALUES) indexed.shift();
      while (indexed[0] && this.#dynamicIndex(indexed[0].serial) === 0) indexed.shift();
    }
    return writeString(bytes, at, value);
  }
}

/** A copy that is safe to keep. A V8 substring would keep its whole parent string, such as a head, alive. */
export function detached(text: string): string {
  return Buffer.from(text, 'latin1').toString('latin1');
}

/** Hashes at most 32 of the characters: a collision only wastes a table entry. */
function hashOf(text: string): number {
  const step = 1 + (text.length >> 5);
  let hash = text.length;
  for (let i = text.length - 1; i >= 0; i -= step)
    hash = (31 * hash + text.charCodeAt(i)) & 0xffffff;
  return hash;
}

function writeInteger(
  bytes: Buffer,
  at: number,
  form: number,
  bits: number,
  value: number,
): number {
  const max = (1 << bits) - 1;
  bytes[at++] = form | Math.min(value, max);
  if (value < max) return at;
  for (value -= max; value >= 128; value >>= 7) bytes[at++] = 128 | (value & 127);
  bytes[at++] = value;
  return at;
}

/** Up to this length, a loop is quicker than a call into Node. */
const SHORT_STRING = 48;

function writeString(bytes: Buffer, at: number, text: string): number {
  at = writeInteger(bytes, at, 0, 7, text.length);
  if (text.length > SHORT_STRING) return at + bytes.write(text, at, 'latin1');
  for (let i = 0; i < text.length; i++) bytes[at++] = text.charCodeAt(i);
  return at;
}
