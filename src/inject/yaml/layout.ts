// Where the parts of a parsed collection lie in the text.
import { isCollection, isMap, type CST, type ParsedNode } from 'yaml';
import type { YAMLMap, YAMLSeq } from 'yaml';

export type Collection = YAMLMap.Parsed | YAMLSeq.Parsed;

/** A pair of a mapping, or an item of a list. */
export interface Entry {
  readonly parent: Collection;
  readonly key: ParsedNode | undefined;
  readonly node: ParsedNode | null;
  /** Where its key or dash starts. */
  readonly start: number;
  /** Where its colon or dash ends, or the value's anchor or tag if it has one. */
  readonly head: number;
  /** Where its value ends, before any comment. */
  readonly end: number;
}

const TRIVIA = new Set<string>(['space', 'newline', 'comment', 'comma']);

export function isBlock(node: ParsedNode | null): node is Collection {
  return isCollection(node) && !node.flow;
}

export function entriesOf(parent: Collection): Entry[] {
  // The one pair in `[a: b]` has no tokens of its own.
  const tokens: readonly CST.CollectionItem[] = parent.srcToken?.items ?? [];
  const pairs = isMap(parent) ? parent.items : parent.items.map((value) => ({ value }));
  return pairs.map((pair, index) => {
    const key = 'key' in pair ? pair.key : undefined;
    const { start: before = [], sep = [] } = ('key' in pair ? pair.srcToken : tokens[index]) ?? {};
    const [opening] = significantTokens(before);
    const closing = significantTokens(key ? sep : before).at(-1);
    const start = opening?.offset ?? (key ?? pair.value)?.range[0] ?? parent.range[0];
    const head = closing ? closing.offset + closing.source.length : (key?.range[1] ?? start);
    return { parent, key, node: pair.value, start, head, end: endOf(pair.value) ?? head };
  });
}

/**
 * Where a value ends, or undefined if it is left out. A block's own range would include the
 * comments after it.
 */
export function endOf(node: ParsedNode | null): number | undefined {
  if (isBlock(node)) return entriesOf(node).at(-1)?.end;
  return node && node.range[1] > node.range[0] ? node.range[1] : undefined;
}

function significantTokens(tokens: readonly CST.SourceToken[]): CST.SourceToken[] {
  return tokens.filter(({ type }) => !TRIVIA.has(type));
}

export function lineStart(text: string, offset: number): number {
  return offset === 0 ? 0 : text.lastIndexOf('\n', offset - 1) + 1;
}

/** The first start of a line at or after `offset`. */
export function nextLine(text: string, offset: number): number {
  return text.indexOf('\n', offset - 1) + 1;
}

/** The white space before `offset`, if nothing else precedes it on its line. */
export function indentAt(text: string, offset: number): string | undefined {
  let start = offset;
  while (text[start - 1] === ' ' || text[start - 1] === '\t') start--;
  return start === 0 || text[start - 1] === '\n' ? text.slice(start, offset) : undefined;
}
