import { isMap, isSeq } from 'yaml';
import { withValue } from '../../config/with-value.js';
import { formatPath, type Path } from '../../config/mistake.js';
import { parse, type Parsed, type Refuse } from '../../config/yaml/parse.js';
import { PlimsollError } from '../../support/errors.js';
import { at, listAt, scalarValue, same } from './data.js';
import { endOf, entriesOf, lineStart, nextLine, type Entry } from './layout.js';
import { Patch, type Spellings } from './patch.js';
import { block, styleOf, type Style } from './render.js';
import { Splicer } from './splicer.js';

export const BYTE_ORDER_MARK = '\ufeff';
/** Heads a file of JSON that has documents after it, as those that were injected at its end have. */
const YAML_MARK = '# Not JSON: plimsoll inject added YAML documents.';

/** What is known of the file besides its text, and is kept across edits. */
interface FileInfo {
  readonly name: string;
  /** If several files were joined, the line on which each begins. */
  readonly files: readonly FileStart[];
  readonly style: Style;
  readonly byteOrderMark: boolean;
  readonly finalNewline: boolean;
}

export interface FileStart {
  readonly name: string;
  readonly line: number;
}

export interface Insertion {
  /** A document's index, perhaps with the way to one of its items. */
  readonly before: Path;
  readonly values: readonly unknown[];
}

/** A file of YAML documents, edited through their data. Each edit returns a new `Source`. */
export class Source {
  /** Each document's data. */
  readonly documents: readonly unknown[];
  readonly #parsed: Parsed;

  static of(name: string, whole: string, files: readonly FileStart[] = []): Source {
    const byteOrderMark = whole.startsWith(BYTE_ORDER_MARK);
    const text = whole.slice(byteOrderMark ? 1 : 0);
    const info = {
      name,
      files,
      style: styleOf(text),
      byteOrderMark,
      finalNewline: text.endsWith('\n'),
    };
    return new Source(info.finalNewline ? text : text + info.style.newline, info);
  }

  private constructor(
    private readonly text: string,
    private readonly info: FileInfo,
  ) {
    const refuse: Refuse = (problem, offset) => {
      throw new PlimsollError('CONFIG', `${this.#placeAt(offset)}: ${problem}`);
    };
    this.#parsed = parse(text, scalarValue, refuse);
    const [repeat] = this.#parsed.repeats;
    if (repeat) refuse(`the key ${formatPath(repeat.path)} is repeated`, repeat.offset);
    this.documents = this.#parsed.documents.map(({ root }) => this.#parsed.values.get(root));
  }

  /** `file:line` of a path that starts with the index of a document. */
  placeOf([index, ...path]: Path): string {
    const root = this.#parsed.documents[Number(index)]?.root;
    const offset = this.#parsed.offsetOf(this.documents[Number(index)], path);
    return this.#placeAt(offset ?? root?.range[0] ?? 0);
  }

  /**
   * Edits the text so that its data is `wanted`. `preferred` and `displaced` are indexed by
   * document.
   */
  rewritten(
    wanted: readonly unknown[],
    preferred: readonly (Spellings | undefined)[] = [],
  ): { source: Source; displaced: Spellings[] } {
    const splicer = new Splicer(this.text, this.info.style);
    const displaced = this.#parsed.documents.map(({ root }, index) => {
      const patch = new Patch(this.#parsed.values, splicer, preferred[index]);
      if (!same(this.documents[index], wanted[index])) patch.within(root, wanted[index]);
      return patch.displaced;
    });
    return { source: this.#verified(splicer.toString(), wanted), displaced };
  }

  /** Adds documents; within a List it adds items, so that JSON stays JSON. */
  with(insertions: readonly Insertion[]): Source {
    const splicer = new Splicer(this.text, this.info.style);
    const ahead = [...this.documents, undefined].map((): unknown[] => []);
    const among = this.documents.map((list) => listAt(list, 'items').map((): unknown[] => []));
    for (const { before, values } of insertions) {
      const [index, position] = [Number(before[0]), Number(before[2])];
      const items = this.#itemsOf(index);
      const [previous, next] = [items[position - 1], items[position]];
      if (previous) splicer.append(previous, values);
      else if (next) splicer.prepend(next, values);
      (next ? among[index]?.[position] : ahead[index])?.push(...values);
    }
    ahead.forEach((values, index) => this.#putBefore(index, values, splicer));

    const wanted = this.documents.flatMap((document, index) => {
      const added = among[index] ?? [];
      const items = listAt(document, 'items').flatMap((item, i) => [...(added[i] ?? []), item]);
      const grown = added.flat().length > 0 ? withValue(document, ['items'], items) : document;
      return [...(ahead[index] ?? []), grown];
    });
    return this.#verified(splicer.toString(), [...wanted, ...(ahead.at(-1) ?? [])]);
  }

  /** The inverse of `with`, for documents. */
  without(shouldDelete: (document: unknown) => boolean): Source {
    const { text, info } = this;
    const splicer = new Splicer(text, info.style);
    if (text.startsWith(YAML_MARK)) splicer.splice(0, nextLine(text, 1));
    /** Set after deleting a document that had no `---`: the next one then needs none. */
    let dropsNextMarker = false;
    this.#parsed.documents.forEach(({ root, marked }, index) => {
      if (!root) return;
      const from = marked ? this.#startOf(index) : lineStart(text, root.range[0]);
      if (shouldDelete(this.documents[index])) {
        splicer.splice(from, nextLine(text, endOf(root) ?? root.range[1]));
        dropsNextMarker ||= !marked;
        return;
      }
      const past = nextLine(text, from + 1);
      if (dropsNextMarker && text.slice(from, past).trim() === '---') splicer.splice(from, past);
      dropsNextMarker = false;
    });
    const rest = splicer.toString();
    // What is written next follows the user's style, and not that of what has gone.
    return new Source(rest, { ...info, style: styleOf(rest) });
  }

  toString(): string {
    const { byteOrderMark, finalNewline } = this.info;
    const text = finalNewline ? this.text : this.text.replace(/\r?\n$/, '');
    return byteOrderMark ? BYTE_ORDER_MARK + text : text;
  }

  #putBefore(index: number, values: readonly unknown[], splicer: Splicer): void {
    const { style } = this.info;
    const marker = `---${style.newline}`;
    const { marked = true } = this.#parsed.documents[index] ?? {};
    const offset = this.#startOf(index);
    for (const text of values.map((value) => block(value, '', style)))
      splicer.splice(offset, offset, marked ? marker + text : text + marker);
  }

  /**
   * Where a document starts: at its `---`, or with none, at the start of the file or after the
   * `...` that ends the one before.
   */
  #startOf(index: number): number {
    const { root, marked } = this.#parsed.documents[index] ?? {};
    if (!root) return this.text.length;
    if (marked) return this.text.lastIndexOf('\n---', root.range[0]) + 1;
    const end = index > 0 ? this.text.lastIndexOf('\n...', root.range[0]) : -1;
    return end < 0 ? 0 : nextLine(this.text, end + 2);
  }

  /**
   * The entries of `items`. Empty unless the document is a List whose items are written out in it.
   */
  #itemsOf(index: number): Entry[] {
    const root = this.#parsed.documents[index]?.root;
    if (!isMap(root) || at(this.documents[index], 'kind') !== 'List') return [];
    const isItems = ({ key }: Entry): boolean => this.#parsed.values.get(key ?? null) === 'items';
    const node = entriesOf(root).find(isItems)?.node;
    return isSeq(node) ? entriesOf(node) : [];
  }

  /** Reads an edited text back, so that a layout which was misjudged cannot reach a cluster. */
  #verified(text: string, wanted: readonly unknown[]): Source {
    if (text === this.text) return this;
    let edited: Source | undefined;
    try {
      edited = new Source(text, this.info);
    } catch (error) {
      if (!(error instanceof PlimsollError)) throw error;
    }
    if (edited && same(edited.documents, wanted)) return edited;
    const index = wanted.findIndex((value, i) => !same(value, (edited ?? this).documents[i]));
    throw new PlimsollError(
      'CONFIG',
      `${this.placeOf([index])}: this YAML cannot be edited safely; ` +
        'write the pod without tags, explicit keys or keys that lack a colon',
    );
  }

  #placeAt(offset: number): string {
    const before = this.text.slice(0, Math.min(offset, this.text.length - 1));
    const line = before.split('\n').length;
    const file = this.info.files.findLast((each) => each.line <= line);
    return file ? `${file.name}:${line - file.line + 1}` : `${this.info.name}:${line}`;
  }
}
