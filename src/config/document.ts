import { closeSync, openSync, readSync } from 'node:fs';
import { isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, visit } from 'yaml';
import type { Document, YAMLError } from 'yaml';
import { codeOf, messageOf, PlimsollError } from '../support/errors.js';
import type { Path } from './mistake.js';

/** A ConfigMap holds no more. */
const MAX_BYTES = 1024 * 1024;
const MAX_ALIAS_EXPANSION = 10_000;

export interface ConfigDocument {
  readonly value: unknown;
  /** The line of a key, or of its nearest ancestor that the file has. */
  lineOf(path: Path): number | undefined;
}

/** Reads a YAML or JSON file, however an editor saved it. */
export function readDocument(file: string): ConfigDocument {
  const fail = (problem: string, line?: number): never => {
    throw new PlimsollError('CONFIG', `${file}${line ? `:${line}` : ''}: ${problem}`);
  };
  const attempt = <T>(step: () => T, explain: (error: unknown) => string): T => {
    try {
      return step();
    } catch (error) {
      return fail(explain(error));
    }
  };

  const bytes = attempt(
    () => readStart(file, MAX_BYTES + 1),
    (error) => `cannot read the file (${codeOf(error) ?? messageOf(error)})`,
  );
  if (bytes.length > MAX_BYTES) fail('the file is larger than 1 MiB');
  const source = attempt(
    () => decode(bytes),
    () => 'the file is not UTF-8 or UTF-16; save it as UTF-8',
  );

  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const documents = parseAllDocuments(source, {
    lineCounter,
    merge: true,
    stringKeys: true,
    // A pretty error quotes the line, which may hold a secret.
    prettyErrors: false,
  });
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) fail(explainSyntax(error, source), lineAt(error.pos[0]));

  const [document, second] = documents.filter(
    ({ contents }) => contents && !(isScalar(contents) && contents.value === null),
  );
  if (second) fail('the file holds more than one YAML document', lineAt(second.range[0]));
  if (!document) return fail('the file holds no settings');

  keepNumbersAsWritten(document);
  return {
    value: attempt<unknown>(() => document.toJS({ maxAliasCount: MAX_ALIAS_EXPANSION }), messageOf),
    lineOf(path) {
      const offset = offsetOf(document.contents, path);
      return offset === undefined ? undefined : lineAt(offset);
    },
  };
}

function readStart(file: string, limit: number): Buffer {
  const descriptor = openSync(file, 'r');
  try {
    const buffer = Buffer.allocUnsafe(limit);
    for (let size = 0; ;) {
      const count = readSync(descriptor, buffer, size, limit - size, null);
      size += count;
      if (count === 0 || size === limit) return buffer.subarray(0, size);
    }
  } finally {
    closeSync(descriptor);
  }
}

/** As YAML prescribes: by the byte-order mark, else by where the first character has its zero. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) encoding = 'utf-16be';
  const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  if (text.includes('\0')) throw new RangeError('not text');
  return text.replace(/\r\n?/g, '\n');
}

function explainSyntax({ code, message, pos }: YAMLError, source: string): string {
  if (code === 'TAB_AS_INDENT') return 'YAML does not allow tabs for indentation; use spaces';
  if (code === 'DUPLICATE_KEY') {
    return `the key ${/^[^:\n]{0,80}/.exec(source.slice(pos[0]))?.[0] ?? ''} is repeated`;
  }
  return `not valid YAML or JSON: ${message.replace(/: .*/s, '')}`;
}

/** YAML would turn the password `0123` into 123 and the port `0x50` into 80. */
function keepNumbersAsWritten(document: Document): void {
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value === 'number') node.value = node.source ?? node.value;
    },
  });
}

function offsetOf(node: unknown, [key, ...rest]: Path): number | undefined {
  if (isMap(node)) {
    const pair = node.items.find((item) => isScalar(item.key) && item.key.value === key);
    if (pair && isNode(pair.key)) return offsetOf(pair.value, rest) ?? pair.key.range?.[0];
  }
  if (isSeq(node) && typeof key === 'number') {
    const item = node.items[key];
    if (isNode(item)) return offsetOf(item, rest) ?? item.range?.[0];
  }
  return undefined;
}
