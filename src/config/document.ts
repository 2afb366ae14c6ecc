import { LineCounter, type Scalar } from 'yaml';
import { PlimsollError } from '../support/errors.js';
import type { Mistake, Path } from './mistake.js';
import { isRecord } from './shape.js';
import { kindOf } from './wording.js';
import { decode, readAtMost } from './yaml/file.js';
import { parse, type Refuse } from './yaml/parse.js';

/** The size limit of a ConfigMap. */
const MAX_BYTES = 1024 * 1024;

/** Top-level keys that are no settings: a place for anchors, and an editor's JSON Schema. */
export const IGNORED_KEYS = /^(x-|\$schema$)/;

export interface ConfigDocument {
  /** Decoded, with every line ending in LF. */
  readonly source: string;
  readonly value: unknown;
  /** Mistakes in the text that do not stop parsing, such as a repeated key. */
  readonly mistakes: readonly Mistake[];
  /** The line of a key, or of its nearest ancestor that the file has. */
  lineOf(path: Path): number | undefined;
}

/** Reads a YAML or JSON file, however an editor saved it. */
export function readDocument(file: string): ConfigDocument {
  const bytes = readAtMost(file, MAX_BYTES + 1);
  if (bytes.length > MAX_BYTES) fail(file, 'the file is larger than 1 MiB');
  return parseDocument(file, decode(file, bytes).replace(/\r\n?/g, '\n'));
}

/** `file` is what messages call the source. */
export function parseDocument(file: string, source: string): ConfigDocument {
  const lines = new LineCounter();
  for (const { index } of source.matchAll(/(?<=^|\n)(?!$)/g)) lines.addNewLine(index);
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const refuse: Refuse = (problem, offset) => fail(`${file}:${lineAt(offset)}`, problem);

  const parsed = parse(source, (scalar) => scalarText(scalar, refuse), refuse);
  const [root, second] = parsed.documents
    .flatMap((document) => document.root ?? [])
    .filter((node) => parsed.values.get(node) !== null);
  if (second) refuse('the file holds more than one YAML document', second.range[0]);
  if (!root) fail(file, 'the file holds no settings');

  const value = parsed.values.get(root);
  // The message does not quote the value: a file given by mistake may hold a token or a key.
  if (!isRecord(value))
    refuse(`expected a section of settings, found ${kindOf(value)}`, root.range[0]);
  if ('apiVersion' in value && 'kind' in value) {
    refuse(
      "this is a Kubernetes object; give Plimsoll's own file, as in a ConfigMap's data",
      root.range[0],
    );
  }
  return {
    source,
    value: Object.fromEntries(Object.entries(value).filter(([key]) => !IGNORED_KEYS.test(key))),
    mistakes: parsed.repeats.map(({ path, offset, earlierOffset }) => ({
      path,
      problem: `the key is repeated; it is also on line ${lineAt(earlierOffset)}`,
      line: lineAt(offset),
    })),
    lineOf(path) {
      const offset = parsed.offsetOf(value, path);
      return offset === undefined ? undefined : lineAt(offset);
    },
  };
}

function fail(place: string, problem: string): never {
  throw new PlimsollError('CONFIG', `${place}: ${problem}`);
}

/** Text as it is written. YAML would turn the password `0123` into 123 and the port `0x50` into 80. */
function scalarText({ source, type, tag, range }: Scalar.Parsed, refuse: Refuse): string | null {
  if (tag !== undefined && !/^tag:yaml.org,2002:(str|int|float|bool|null)$/.test(tag)) {
    refuse('YAML tags have no meaning here; quote text that starts with !', range[0]);
  }
  const mayBeNull = tag === undefined ? type === 'PLAIN' : tag.endsWith(':null');
  return mayBeNull && /^(|~|null|Null|NULL)$/.test(source) ? null : source;
}
