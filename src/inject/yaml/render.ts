// Writes new values in the manner of the file that they go into.
import { Document, visit, type Scalar } from 'yaml';

export interface Style {
  readonly newline: string;
  /** One level of indentation. */
  readonly step: string;
  /** Whether a list's dashes are further in than its key. */
  readonly indentsLists: boolean;
}

/** Legal in JSON and YAML 1.2, but a line break or an error to Kubernetes' parser. */
const UNPRINTABLE = /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g;
/** A key that opens a collection, and the first line of that collection. */
const OPENING = /^([ \t]*)[\w"']+: ?[[{]?\r?\n(?=([ \t]*)([-\w"'{]))/gm;

export function styleOf(text: string): Style {
  const openings = Array.from(text.matchAll(OPENING), ([, outer = '', inner = '', first]) => ({
    step: inner.slice(outer.length),
    isList: first === '-',
  }));
  return {
    newline: /\r?\n/.exec(text)?.[0] ?? '\n',
    step: openings.find(({ step, isList }) => step && !isList)?.step ?? '  ',
    indentsLists: openings.find(({ isList }) => isList)?.step !== '',
  };
}

/** Whole lines of block YAML, each after `margin`. */
export function block(value: unknown, margin: string, style: Style): string {
  const document = new Document(value, { compat: 'yaml-1.1', aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value === 'string' && needsQuotes(node.value)) node.type = 'QUOTE_DOUBLE';
    },
  });
  const text = document.toString({
    indent: Math.max(2, style.step.length),
    indentSeq: style.indentsLists,
    lineWidth: 0,
    blockQuote: 'literal',
    doubleQuotedAsJSON: true,
  });
  return escaped(text)
    .replace(/^(?=.)/gm, margin)
    .replaceAll('\n', style.newline);
}

/** JSON, which suits flow YAML too. It takes one line, unless given the `margin` of further ones. */
export function flow(value: unknown, margin: string | undefined, style: Style): string {
  if (margin === undefined) return escaped(JSON.stringify(value ?? null));
  const text = JSON.stringify(value ?? null, undefined, style.step);
  return escaped(text).replaceAll('\n', style.newline + margin);
}

/**
 * Spells `text` like the scalar that it replaces: in the same quotes, or unquoted if both are
 * addresses. Undefined if that is not safe.
 */
export function spelledAs({ type, source }: Scalar.Parsed, text: string): string | undefined {
  const quote = { QUOTE_DOUBLE: '"', QUOTE_SINGLE: "'" }[String(type)];
  if (quote)
    return /^[ -~]*$/.test(text) && !/["'\\]/.test(text) ? quote + text + quote : undefined;
  // YAML 1.1 reads 1:30 as a number, and no number has a letter or two dots.
  const isAddress = (each: string): boolean =>
    /^(?=[a-z]|\d+\.\d+\.)[\w./@-]+:[\w.:/@-]*[\w/]$/i.test(each);
  return type === 'PLAIN' && isAddress(source) && isAddress(text) ? text : undefined;
}

function needsQuotes(text: string): boolean {
  // A block scalar with white space at either end would depend on the lines around it.
  const isPadded = /^\n*[ \t]|^\n+$|\n[ \t]*\n$/.test(text);
  // Some parsers refuse a tab in a plain scalar.
  const isTabbed = text.includes('\t') && !text.includes('\n');
  return text === '<<' || isPadded || isTabbed || escaped(text) !== text;
}

function escaped(text: string): string {
  return text.replace(UNPRINTABLE, (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
