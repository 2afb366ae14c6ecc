// Reads YAML within bounds, and remembers where each value was written.
import { Composer, isAlias, isMap, isScalar, Lexer, Parser } from 'yaml';
import type { Alias, CST, ParsedNode, Scalar, YAMLError, YAMLMap, YAMLSeq } from 'yaml';
import type { Path } from '../mistake.js';
import { isRecord } from '../shape.js';

const MAX_DEPTH = 100;
const MAX_EXPANSION = 4 * 1024 * 1024;
/** Caps how many repeated keys of one mapping are merged, since each merge copies all before it. */
const MAX_MERGED_REPEATS = 10;
const TOO_DEEP = `the nesting is deeper than ${MAX_DEPTH} levels`;

export interface Parsed {
  readonly documents: readonly ParsedDocument[];
  /** Each node's value, with its aliases and merge keys resolved. */
  readonly values: ReadonlyMap<ParsedNode | null, unknown>;
  /** Each key that its mapping already had. */
  readonly repeats: readonly RepeatedKey[];
  /** Where a key within one of `values` was written, or else its nearest ancestor. */
  offsetOf(value: unknown, path: Path): number | undefined;
}

export interface ParsedDocument {
  readonly root: ParsedNode | null;
  /** Whether it begins with `---`. */
  readonly marked: boolean;
}

export interface RepeatedKey {
  readonly path: Path;
  readonly offset: number;
  readonly earlierOffset: number;
}

export type Refuse = (problem: string, offset: number) => never;
/** Gives a scalar its value. YAML's versions and parsers differ on that, so the caller decides. */
export type ScalarResolver = (scalar: Scalar.Parsed) => unknown;

export function parse(text: string, resolveScalar: ScalarResolver, refuse: Refuse): Parsed {
  // The library's own search for repeated keys takes quadratic time.
  const composer = new Composer({ schema: 'failsafe', keepSourceTokens: true, uniqueKeys: false });
  const reader = new Reader(resolveScalar, refuse);
  for (const document of composer.compose(tokensOf(text, refuse), true)) {
    const [error] = document.errors;
    if (error) refuse(explainSyntax(error, text), error.pos[0]);
    reader.add({ root: document.contents, marked: document.directives.docStart === true });
  }
  return reader;
}

export function isMergeKey(key: unknown): boolean {
  return isScalar(key) && key.type === 'PLAIN' && key.value === '<<';
}

function* tokensOf(text: string, refuse: Refuse): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    // Its stack also holds the document and a scalar.
    if (parser.stack.length > MAX_DEPTH + 2) refuse(TOO_DEEP, parser.offset);
  }
  yield* parser.end();
}

/** Likely causes of a syntax error, by the look of its line. The first that matches is reported. */
const SYNTAX_CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^```/, 'this is a Markdown fence; keep only the lines inside it'],
  [/^(<{7}|={7}|>{7})/, 'this is the marker of a merge conflict; resolve it'],
  [/^\s*\/[/*]/, 'a comment starts with #, not with // or /*'],
  [/\u00a0/, 'this line has a no-break space; use an ordinary one'],
  [/[[{,]\s*([\w-]+: +)?[^\s"',]*\$\{/, 'quote a value that has ${NAME} inside { } or [ ]'],
  [/^\s*[a-z][\w-]*:[^\s/][^:]*$/i, 'a space must follow the colon'],
];

/** Quotes nothing of the text, which may hold a secret. */
function explainSyntax({ code, message, pos }: YAMLError, text: string): string {
  if (code === 'TAB_AS_INDENT') return 'YAML does not allow tabs for indentation; use spaces';
  const start = text.lastIndexOf('\n', pos[0] - 1) + 1;
  const [line = ''] = /^.*/.exec(text.slice(start, start + 500)) ?? [];
  const [, cause] = SYNTAX_CAUSES.find(([look]) => look.test(line)) ?? [];
  if (cause) return cause;
  if (code === 'BAD_DQ_ESCAPE') return 'a backslash in "…" starts an escape; use single quotes';
  // The library's messages go on to quote the text, so that part is cut off.
  return `not valid YAML or JSON: ${message.replace(/(: |(?<=^Plain value cannot start with reserved character)).*/s, '')}`;
}

interface Member {
  readonly value: unknown;
  readonly offset: number;
}

type Members = ReadonlyMap<string | number, Member>;

class Reader implements Parsed {
  readonly documents: ParsedDocument[] = [];
  readonly values = new Map<ParsedNode | null, unknown>();
  readonly repeats: RepeatedKey[] = [];
  /** The members of each list and mapping, with their offsets. */
  readonly #members = new Map<unknown, Members>();
  readonly #anchors = new Map<string, ParsedNode>();
  readonly #targets = new Map<Alias, ParsedNode>();
  #expansion = 0;

  constructor(
    private readonly resolveScalar: ScalarResolver,
    private readonly refuse: Refuse,
  ) {}

  add(document: ParsedDocument): void {
    this.#anchors.clear();
    this.#read(document.root, []);
    this.documents.push(document);
  }

  offsetOf(value: unknown, [key, ...rest]: Path): number | undefined {
    const member = key === undefined ? undefined : this.#members.get(value)?.get(key);
    return member && (this.offsetOf(member.value, rest) ?? member.offset);
  }

  #read(node: ParsedNode | null, path: Path): unknown {
    if (!node) return null;
    if (path.length > MAX_DEPTH) this.refuse(TOO_DEEP, node.range[0]);
    // A node that is read again, through an alias, does not define its anchor again.
    if (node.anchor && !this.values.has(node)) this.#anchors.set(node.anchor, node);

    let value: unknown;
    if (isAlias(node)) value = this.#read(this.#follow(node), path);
    else if (isScalar(node)) value = this.resolveScalar(node);
    else if (isMap(node)) value = this.#mapping(node, path);
    else value = this.#list(node, path);
    this.values.set(node, value);
    return value;
  }

  /** Its messages leave out the name, which may be a password that lacks its quotes. */
  #follow(alias: Alias.Parsed): ParsedNode {
    const refuse = (problem: string): never => this.refuse(problem, alias.range[0]);
    const target =
      this.#targets.get(alias) ??
      this.#anchors.get(alias.source) ??
      refuse('this alias has no anchor before it in its document; quote text that starts with *');
    if (!this.values.has(target)) refuse('this alias is inside its own anchor');
    this.#targets.set(alias, target);
    this.#expansion += target.range[1] - target.range[0];
    if (this.#expansion > MAX_EXPANSION) refuse('aliases expand to more than 4 MiB');
    return target;
  }

  #list({ items }: YAMLSeq.Parsed, path: Path): unknown[] {
    const members = items.map((item, index) => ({
      value: this.#read(item, [...path, index]),
      // The one pair in `[a: b]` is a mapping with no range.
      offset: (item.range as ParsedNode['range'] | undefined)?.[0] ?? 0,
    }));
    const list = members.map(({ value }) => value);
    this.#members.set(list, new Map(members.entries()));
    return list;
  }

  #mapping(node: YAMLMap.Parsed, path: Path): unknown {
    const own = new Map<string, Member>();
    const sources: unknown[] = [];
    let repeated = 0;
    for (const pair of node.items) {
      const [offset] = pair.key.range;
      const written = this.#read(pair.key, [...path, '?']);
      if (typeof written === 'object' && written !== null) {
        const advice = 'render a template first, and quote ${NAME} inside { } or [ ]';
        this.refuse(`a key must be text; ${advice}`, offset);
      }
      const key = String(written);
      let value = this.#read(pair.value, [...path, key]);
      if (isMergeKey(pair.key)) {
        const more = [value].flat();
        if (!more.every(isRecord)) this.refuse('<< takes a mapping, or a list of them', offset);
        for (const source of more) sources.push(source);
        continue;
      }
      const earlier = own.get(key);
      if (earlier && !this.values.has(node)) {
        this.repeats.push({ path: [...path, key], offset, earlierOffset: earlier.offset });
      }
      // Merges a repeated section with the earlier one, so that the settings of both are validated.
      if (
        earlier &&
        isRecord(earlier.value) &&
        isRecord(value) &&
        repeated++ < MAX_MERGED_REPEATS
      ) {
        value = this.#merged(new Map(), [value, earlier.value]);
      }
      own.set(key, { value, offset });
    }
    return this.#merged(own, sources);
  }

  /** The first to have a key wins. */
  #merged(own: Members, sources: readonly unknown[]): unknown {
    const inherited = sources.toReversed().flatMap((each) => [...(this.#members.get(each) ?? [])]);
    const members = new Map([...inherited, ...own]);
    const mapping = Object.fromEntries([...members].map(([key, { value }]) => [key, value]));
    this.#members.set(mapping, members);
    return mapping;
  }
}
