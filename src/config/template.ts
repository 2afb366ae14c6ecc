// nginx's variables in a header's value. Any other `$word` is text, and `$$host` is the text `$host`.
import { fieldText } from './formats.js';
import type { Shape } from './shape.js';

const SIMPLE = [
  'remote_addr',
  'caller',
  'host',
  'scheme',
  'request_uri',
  'request_id',
  'proxy_add_x_forwarded_for',
] as const;
const PREFIXES = ['http', 'cookie', 'arg'] as const;

export type Variable =
  | { readonly kind: (typeof SIMPLE)[number] }
  | { readonly kind: (typeof PREFIXES)[number]; readonly name: string }
  /** Text that its author may take for a variable. */
  | { readonly kind: 'lookalike'; readonly name: string };

export type Template = readonly (string | Variable)[];

/** An nginx variable that Plimsoll does not have, a Kubernetes `$(NAME)`, or an Envoy `%NAME%`. */
const LOOKALIKE = /\$[A-Za-z_]\w*|\$\(\w+\)|%[A-Z_]{4,}%/;

/**
 * `${NAME}` is matched only to be skipped, so that its value is never read as an nginx variable.
 */
const VARIABLE = new RegExp(
  String.raw`\$\{[^{}]*\}|(\$?)\$(?:(${SIMPLE.join('|')})\b|(${PREFIXES.join('|')})_(\w+))|(?<!\$)(${LOOKALIKE.source})`,
  'g',
);

export const template: Shape<Template> = {
  description: fieldText.description,
  read(value, context) {
    const whole = fieldText.read(value, context);
    if (typeof value !== 'string') return [whole];
    const parts: (string | Variable)[] = [];
    let from = 0;
    for (const match of value.matchAll(VARIABLE)) {
      const { 0: found, 1: escape, 2: kind, 3: prefix, 4: name, 5: lookalike, index } = match;
      if (escape === undefined && lookalike === undefined) continue;
      parts.push(fieldText.read(value.slice(from, index), context));
      if (lookalike) parts.push({ kind: 'lookalike', name: lookalike });
      else parts.push(escape ? found.slice(1) : ({ kind: kind ?? prefix, name } as Variable));
      from = index + found.length;
    }
    return [...parts, fieldText.read(value.slice(from), context)].filter((part) => part !== '');
  },
};
