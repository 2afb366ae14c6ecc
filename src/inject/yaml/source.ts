import { formatPath, type Path } from '../../config/mistake.js';
import { parse, type Parsed, type Refuse } from '../../config/yaml/parse.js';
import { PlimsollError } from '../../support/errors.js';
import { same } from './data.js';
import { endOf, lineStart, nextLine } from './layout.js';
import { meaningOf } from './meaning.js';
import { Patch, type Spellings } from './patch.js';
import { block, styleOf, type Style } from './render.js';
import { Splicer } from './splicer.js';

const BYTE_ORDER_MARK = '\ufeff';
/** kubectl reads a file that starts with a brace as JSON, which has no `---`. */
const YAML_MARK = '# Not JSON: plimsoll inject added YAML documents.';

/** What is set aside while the text is edited. */
interface Frame {
  readonly name: string;
  readonly style: Style;
  readonly byteOrderMark: boolean;
  readonly finalNewline: boolean;
}

/** A file of YAML documents, edited through what they say. Each edit gives a new `Source`. */
export class Source {
  /** What each document says. */
  readonly documents: readonly unknown[];
  readonly #parsed: Parsed;

  static of(name: string, whole: string): Source {
    const byteOrderMark = whole.startsWith(BYTE_ORDER_MARK);
    const text = whole.slice(byteOrderMark ? 1 : 0);
    const frame = { name, style: styleOf(text), byteOrderMark, finalNewline: text.endsWith('\n') };
    return new Source(frame.finalNewline ? text : text + frame.style.newline, frame);
  }

  private constructor(
    private readonly text: string,
    private readonly frame: Frame,
  ) {
    const refuse: Refuse = (problem, offset) => {
      throw new PlimsollError('CONFIG', `${this.#placeAt(offset)}: ${problem}`);
    };
    this.#parsed = parse(text, meaningOf, refuse);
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

  /** Makes the documents say `wanted`. Spellings, in and out, have the index of their document. */
  rewritten(
    wanted: readonly unknown[],
    preferred: readonly (Spellings | undefined)[] = [],
  ): { source: Source; displaced: Spellings[] } {
    const splicer = new Splicer(this.text, this.frame.style);
    const displaced = this.#parsed.documents.map(({ root }, index) => {
      const patch = new Patch(this.#parsed.values, splicer, preferred[index]);
      if (!same(this.documents[index], wanted[index])) patch.within(root, wanted[index]);
      return patch.displaced;
    });
    return { source: this.#checked(splicer.toString(), wanted), displaced };
  }

  /** Adds documents at the end. */
  with(documents: readonly unknown[]): Source {
    const { style } = this.frame;
    const added = documents.map((value) => `---${style.newline}${block(value, '', style)}`);
    const mark = added.length > 0 && /^\s*\{/.test(this.text) ? YAML_MARK + style.newline : '';
    return this.#checked(mark + this.text + added.join(''), [...this.documents, ...documents]);
  }

  /** The inverse of `with`. */
  without(isDoomed: (document: unknown) => boolean): Source {
    const { text, frame } = this;
    const splicer = new Splicer(text, frame.style);
    if (text.startsWith(YAML_MARK)) splicer.splice(0, nextLine(text, 1));
    this.#parsed.documents.forEach(({ root, marked }, index) => {
      if (!root || !isDoomed(this.documents[index])) return;
      const [start, end] = root.range;
      const from = marked ? text.lastIndexOf('\n---', start) + 1 : lineStart(text, start);
      splicer.splice(from, nextLine(text, endOf(root) ?? end));
    });
    const rest = splicer.toString();
    return rest === text ? this : new Source(rest, frame);
  }

  toString(): string {
    const { byteOrderMark, finalNewline } = this.frame;
    const text = finalNewline ? this.text : this.text.replace(/\r?\n$/, '');
    return byteOrderMark ? BYTE_ORDER_MARK + text : text;
  }

  /** Reads an edited text back, so that a layout which was misjudged cannot reach a cluster. */
  #checked(text: string, wanted: readonly unknown[]): Source {
    if (text === this.text) return this;
    let edited: Source | undefined;
    try {
      edited = new Source(text, this.frame);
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
    return `${this.frame.name}:${before.split('\n').length}`;
  }
}
