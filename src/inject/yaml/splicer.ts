import { isScalar } from 'yaml';
import { isRecord } from '../../config/shape.js';
import { isUnset, type Mapping } from './data.js';
import { entriesOf, isBlock, lineStart, indentAt, nextLine, type Entry } from './layout.js';
import { block, flow, spelledAs, type Style } from './render.js';

interface Splice {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/**
 * Gathers edits to a text that ends with a line break, and leaves every other byte as it is.
 * `delete` is the exact inverse of `append` and `prepend`, and `respell` that of `replace`.
 */
export class Splicer {
  readonly #splices: Splice[] = [];

  constructor(
    readonly text: string,
    private readonly style: Style,
  ) {}

  /** Edits must not overlap. Those at one offset land in the order given. */
  splice(start: number, end: number, text = ''): void {
    this.#splices.push({ start, end, text });
  }

  /** Adds pairs or items after an entry of a collection. */
  append(last: Entry, more: Mapping | readonly unknown[]): void {
    if (isBlock(last.parent)) {
      const column = this.#columnOf(last);
      const offset = this.#pastComments(last.end, column);
      this.splice(offset, offset, block(more, ' '.repeat(column), this.style));
      return;
    }
    const margin = indentAt(this.text, last.start);
    const comma = this.#comma(margin);
    for (const [key, value] of Object.entries(more)) {
      const label = isRecord(more) ? `${JSON.stringify(key)}: ` : '';
      this.splice(last.end, last.end, comma + label + flow(value, margin, this.style));
    }
  }

  /** Adds items before the first of a list. */
  prepend(first: Entry, more: readonly unknown[]): void {
    const margin = indentAt(this.text, first.start);
    if (isBlock(first.parent)) {
      const offset = lineStart(this.text, first.start);
      this.splice(offset, offset, block(more, margin ?? '', this.style));
      return;
    }
    for (const value of more)
      this.splice(first.start, first.start, flow(value, margin, this.style) + this.#comma(margin));
  }

  /**
   * Whether these entries can be deleted. One entry must stay, and so must the first pair in `-
   * key: value`.
   */
  canDelete(entries: readonly Entry[], deleted: ReadonlySet<Entry>): boolean {
    const sharesLine = ({ parent, start }: Entry): boolean =>
      isBlock(parent) && indentAt(this.text, start) === undefined;
    return deleted.size < entries.length && ![...deleted].some(sharesLine);
  }

  /** Deletes some of a collection's entries. */
  delete(entries: readonly Entry[], deleted: ReadonlySet<Entry>): void {
    const firstKept = entries.findIndex((entry) => !deleted.has(entry));
    entries.forEach((entry, index) => {
      if (!deleted.has(entry)) return;
      if (isBlock(entry.parent)) this.#deleteLines(entry.start, entry.end);
      // In flow style a comma goes with it: the one after, or else the one before.
      else if (index < firstKept) this.splice(entry.start, entries[index + 1]?.start ?? entry.end);
      else this.splice(entries[index - 1]?.end ?? entry.start, entry.end);
    });
  }

  /** Gives an entry another value. */
  replace(entry: Entry, value: unknown): void {
    const { parent, key, node, head, end } = entry;
    const gap = this.text.slice(head, Math.min(node?.range[0] ?? end, end));
    const alike = isScalar(node) && typeof value === 'string' ? spelledAs(node, value) : undefined;
    if (node && alike) {
      this.splice(node.range[0], node.range[1], alike);
      return;
    }
    if (!isBlock(parent) || (gap.includes('#') && !isBlock(node))) {
      const margin = isBlock(parent) ? undefined : indentAt(this.text, entry.start);
      // A word needs no quotes, unless its key has them, as in JSON.
      const word = /^\w/.test(this.text.charAt(entry.start)) && block(value, '', this.style).trim();
      const text = word && /^[\w-]+$/.test(word) ? word : flow(value, margin, this.style);
      this.respell(entry, (gap || ' ') + text);
      return;
    }

    // It is written under a stand-in for its key, to get the indentation that any value would.
    const margin = ' '.repeat(this.#columnOf(entry));
    const lines = block({ k: isUnset(value) ? null : value }, margin, this.style);
    const [, first = '', rest = ''] = /^ *k:([^\r\n]*)\r?\n(.*)$/s.exec(lines) ?? [];
    this.respell(entry, first);
    const offset = this.#pastComments(end, margin.length);
    const underDash = !key && rest.startsWith(`${margin}-`);
    this.splice(offset, offset, underDash ? rest.replace(/^(?=.)/gm, '  ') : rest);
  }

  /** The text of an entry's value, as `respell` takes it. */
  spellingOf({ head, end }: Entry): string {
    return this.text.slice(head, end);
  }

  /** Puts text in place of an entry's value. A comment on the line of its key stays. */
  respell({ node, head, end }: Entry, spelling: string): void {
    const first = isBlock(node) ? entriesOf(node)[0] : undefined;
    if (first && indentAt(this.text, first.start) !== undefined) {
      this.splice(head, head, spelling);
      this.#deleteLines(first.start, end);
    } else {
      // A block scalar ends with a line break, which its entry still needs.
      this.splice(head, end, spelling + (this.text[end - 1] === '\n' ? this.style.newline : ''));
    }
  }

  toString(): string {
    let result = '';
    let offset = 0;
    for (const { start, end, text } of this.#splices.toSorted((a, b) => a.start - b.start)) {
      result += this.text.slice(offset, start) + text;
      offset = Math.max(offset, end);
    }
    return result + this.text.slice(offset);
  }

  #comma(margin: string | undefined): string {
    return margin === undefined ? ', ' : `,${this.style.newline}${margin}`;
  }

  #deleteLines(start: number, end: number): void {
    this.splice(lineStart(this.text, start), nextLine(this.text, end));
  }

  #columnOf({ start }: Entry): number {
    return start - lineStart(this.text, start);
  }

  /** The line after `offset`, or after the comments there that are indented beyond `column`. */
  #pastComments(offset: number, column: number): number {
    const filler = /([ \t]*)(?:#[^\n]*)?\r?\n/y;
    let past = (filler.lastIndex = nextLine(this.text, offset));
    for (let line; (line = filler.exec(this.text));) {
      if ((line[1]?.length ?? 0) > column) past = filler.lastIndex;
    }
    return past;
  }
}
