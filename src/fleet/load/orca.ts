// ORCA load reports, in the `endpoint-load-metrics` fields.
import { fieldValue, HeaderNameSet, withoutFields, type Fields } from '../../wire/http/fields.js';
import { bytesField, doubleField, readFields } from '../../support/protobuf.js';
import { MAX_LOAD_DIGITS, parseLoad, writeLoad } from './number.js';

/** By key: `cpu_utilization`, `named_metrics.queue`… */
export type Metrics = ReadonlyMap<string, number>;

export const ASK_FIELD = 'endpoint-load-metrics-format';
export const TEXT_FIELD = 'endpoint-load-metrics';
export const BINARY_FIELD = 'endpoint-load-metrics-bin';
const REPORT_FIELDS = new HeaderNameSet([TEXT_FIELD, BINARY_FIELD]);

/** A longer report is a bad one. */
const MAX_LENGTH = 8192;
const SEPARATOR = ', ';

// The fields of the protobuf message, by number.
const SCALARS = new Map([
  [1, 'cpu_utilization'],
  [2, 'mem_utilization'],
  [6, 'rps_fractional'],
  [7, 'eps'],
  [9, 'application_utilization'],
]);
const MAPS = new Map([
  [4, 'request_cost'],
  [5, 'utilization'],
  [8, 'named_metrics'],
]);

const DEFINED_KEY = new RegExp(
  `^(?:${[...SCALARS.values()].join('|')}|(?:named_metrics|utilization)\\.[\\w.:/-]+)$`,
);

const SHARE_KEY = /utilization|usage|(?:perc|percent|ratio|hit_rate)$/;

type Entry = readonly [key: string, value: unknown];

/** Whether only an inbound entry may report this key. */
export function isPlimsollKey(key: string): boolean {
  return key.includes('.plimsoll_');
}

export function withoutOrca(fields: Fields): string[] {
  return withoutFields(fields, REPORT_FIELDS);
}

/** Nothing if the fields hold no report. One malformed or negative entry makes it `bad`. */
export function readOrca(fields: Fields): Metrics | 'bad' | undefined {
  const binary = fieldValue(fields, BINARY_FIELD);
  const report = binary === undefined ? fieldValue(fields, TEXT_FIELD) : `BIN ${binary}`;
  if (report === undefined) return undefined;
  try {
    const metrics = new Map<string, number>();
    let repeats: Map<string, number> | undefined;
    for (const [key, value] of entriesOf(report)) {
      const number =
        typeof value === 'number' || typeof value === 'string'
          ? parseLoad(String(value))
          : undefined;
      if (number === undefined) return 'bad';
      const before = metrics.get(key);
      if (before !== undefined) (repeats ??= new Map()).set(key, (repeats.get(key) ?? 1) + 1);
      metrics.set(key, (before ?? 0) + number);
    }
    return repeats ? combined(metrics, repeats) : metrics;
  } catch {
    return 'bad';
  }
}

/** vLLM repeats each key for each of its engines. Their counts add up, and their shares are averaged. */
function combined(sums: Map<string, number>, repeats: Metrics): Metrics | 'bad' {
  for (const [key, times] of repeats) {
    // An inbound entry never repeats a key.
    if (isPlimsollKey(key)) return 'bad';
    if (SHARE_KEY.test(key)) sums.set(key, (sums.get(key) ?? 0) / times);
  }
  return sums;
}

function entriesOf(report: string): Entry[] {
  const [, format = '', content = ''] = /^(\w+) +(.*)$/s.exec(report) ?? [];
  if (content.length > MAX_LENGTH) throw new RangeError('too long');
  switch (format.toUpperCase()) {
    case 'TEXT':
      return content.split(',').map(textEntry);
    case 'JSON':
      return jsonEntries(JSON.parse(content));
    case 'BIN':
      if (!/^[\w+/-]*={0,2}$/.test(content)) throw new SyntaxError('not base64');
      return binaryEntries(Buffer.from(content, 'base64'));
    default:
      throw new SyntaxError('unknown format');
  }
}

/** A name may hold a colon (`vllm:waiting`) and a number cannot, so the last separator counts. */
function textEntry(text: string): Entry {
  const separator = Math.max(text.lastIndexOf('='), text.lastIndexOf(':'));
  const key = text.slice(0, Math.max(0, separator)).trim();
  if (key === '') throw new SyntaxError('no key');
  return [key, text.slice(separator + 1)];
}

/** Protobuf's JSON may spell `cpu_utilization` as `cpuUtilization`. */
function jsonEntries(report: unknown): Entry[] {
  const isObject = (value: unknown): value is object =>
    typeof value === 'object' && value !== null && !Array.isArray(value);
  if (!isObject(report)) throw new SyntaxError('not an object');
  return Object.entries(report).flatMap(([spelling, value]: Entry): Entry[] => {
    const key = spelling.includes('.') ? spelling : spelling.replace(/[A-Z]/g, '_$&').toLowerCase();
    if (!isObject(value)) return [[key, value]];
    return Object.entries(value).map(([name, inner]: Entry) => [`${key}.${name}`, inner]);
  });
}

function binaryEntries(message: Buffer): Entry[] {
  const double = (bytes: number | Buffer): number =>
    typeof bytes !== 'number' && bytes.length === 8 ? bytes.readDoubleLE() : NaN;
  return readFields(message).flatMap(([number, value]): Entry[] => {
    const scalar = SCALARS.get(number);
    if (scalar) return [[scalar, double(value)]];
    const prefix = MAPS.get(number);
    if (!prefix || typeof value === 'number') return [];
    // Protobuf leaves a value of zero out.
    const entry = new Map(readFields(value));
    return [
      [`${prefix}.${entry.get(1)?.toString() ?? ''}`, double(entry.get(2) ?? Buffer.alloc(8))],
    ];
  });
}

// Each answer has a report, with the same few keys. So a key is encoded once, and only its value anew.

interface Encoding {
  /**
   * The text form, up to the value. Empty unless ORCA defines the key: Envoy drops a whole report
   * that has an unknown one.
   */
  readonly text: Buffer;
  /** The protobuf field, whose last eight bytes are for the value. Empty if the key has none. */
  readonly binary: Buffer;
}

/** The cache of encodings is cleared at `count` keys, and holds none longer than `length`. */
const KNOWN_KEYS = { count: 64, length: 128 };
const encodings = new Map<string, Encoding>();
let scratch = Buffer.allocUnsafeSlow(512);

export function orcaText(metrics: Metrics): string {
  let end = 0;
  metrics.forEach((value, key) => {
    const { text } = encodingOf(key);
    if (text.length === 0) return;
    makeRoom(end + text.length + MAX_LOAD_DIGITS);
    scratch.set(text, end);
    end = writeLoad(value, scratch, end + text.length);
  });
  return `TEXT ${scratch.toString('latin1', SEPARATOR.length, end)}`;
}

/** In base64 with no padding, as gRPC sends it. */
export function orcaBinary(metrics: Metrics): string {
  let end = 0;
  metrics.forEach((value, key) => {
    const { binary } = encodingOf(key);
    if (binary.length === 0) return;
    makeRoom(end + binary.length);
    scratch.set(binary, end);
    end = scratch.writeDoubleLE(value, end + binary.length - 8);
  });
  return scratch.toString('base64', 0, end).slice(0, Math.ceil((4 * end) / 3));
}

function makeRoom(bytes: number): void {
  if (bytes <= scratch.length) return;
  const larger = Buffer.allocUnsafeSlow(2 * bytes);
  larger.set(scratch);
  scratch = larger;
}

function encodingOf(key: string): Encoding {
  let encoding = encodings.get(key);
  if (encoding) return encoding;
  const text = Buffer.from(DEFINED_KEY.test(key) ? `${SEPARATOR}${key}=` : '');
  encoding = { text, binary: fieldOf(key) };
  if (encodings.size >= KNOWN_KEYS.count) encodings.clear();
  if (key.length <= KNOWN_KEYS.length) encodings.set(key, encoding);
  return encoding;
}

function fieldOf(key: string): Buffer {
  for (const [number, name] of SCALARS) if (key === name) return doubleField(number, 0);
  for (const [number, prefix] of MAPS) {
    if (!key.startsWith(`${prefix}.`)) continue;
    const name = Buffer.from(key.slice(prefix.length + 1));
    return bytesField(number, Buffer.concat([bytesField(1, name), doubleField(2, 0)]));
  }
  return Buffer.alloc(0);
}
