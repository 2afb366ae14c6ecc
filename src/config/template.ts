// nginx's variables in a header's value. Any other `$word` is text, and `$$host` is the text `$host`.
import { fieldText } from './formats.js';
import type { Shape } from './shape.js';

const WHOLE = [
  'remote_addr',
  'caller',
  'host',
  'scheme',
  'request_uri',
  'request_id',
  'proxy_add_x_forwarded_for',
] as const;
const FAMILIES = ['http', 'cookie', 'arg'] as const;

export type Variable =
  | { readonly kind: (typeof WHOLE)[number] }
  | { readonly kind: (typeof FAMILIES)[number]; readonly name: string }
  /** Text that its author may take for a variable. */
  | { readonly kind: 'lookalike'; readonly name: string };

export type Template = readonly (string | Variable)[];

/** Another of nginx's, one of Kubernetes's, or one of Envoy's. */
const LOOKALIKE = /\$[A-Za-z_]\w*|\$\(\w+\)|%[A-Z_]{4,}%/;

/** `${NAME}` is matched only to be passed over, so that what it holds is never taken for a variable. */
const VARIABLE = new RegExp(
  String.raw`\$\{[^{}]*\}|(\$?)\$(?:(${WHOLE.join('|')})\b|(${FAMILIES.join('|')})_(\w+))|(?<!\$)(${LOOKALIKE.source})`,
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
      const { 0: found, 1: escape, 2: kind, 3: family, 4: name, 5: lookalike, index } = match;
      if (escape === undefined && lookalike === undefined) continue;
      parts.push(fieldText.read(value.slice(from, index), context));
      if (lookalike) parts.push({ kind: 'lookalike', name: lookalike });
      else parts.push(escape ? found.slice(1) : ({ kind: kind ?? family, name } as Variable));
      from = index + found.length;
    }
    return [...parts, fieldText.read(value.slice(from), context)].filter((part) => part !== '');
  },
};
