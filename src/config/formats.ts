// Single values. Convict's own formats guess ('5s' becomes 5, 'no' becomes true), so none is used.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { RE2JS } from 're2js';
import type { StatusRange } from '../http/status.js';
import {
  isHostName,
  parseAddress,
  parseListenAddress,
  parseUnixAddress,
  type Address,
} from '../net/address.js';
import { codeOf, messageOf } from '../support/errors.js';
import type { Environment } from '../support/runtime.js';
import { hint, refuse } from './mistake.js';
import {
  kindOf,
  refine,
  required,
  section,
  shortOrLong,
  type Description,
  type Shape,
} from './shape.js';

const VARIABLE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/** Replaces `${NAME}` and `${NAME:-default}`. `$${` is a literal `${`. */
function interpolate(text: string, env: Environment): string {
  return text.replace(VARIABLE, (_match, name?: string, fallback?: string) => {
    if (name === undefined) return '${';
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (fallback !== undefined && !value) return fallback;
    return value ?? refuse(`the environment variable ${name} is not set`);
  });
}

interface ScalarOptions extends Pick<Description, 'type' | 'enum'> {
  /** Keeps the value out of messages. */
  readonly secret?: true;
}

/** A single value, of which `parse` gives the meaning, or nothing if it has none. */
export function scalar<T>(
  expected: string,
  parse: (text: string) => T | undefined,
  { secret, ...description }: ScalarOptions = {},
): Shape<T> {
  return {
    description: { title: expected, type: 'string', ...description },
    read(value, { env }) {
      if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') {
        refuse(`expected ${expected}, found ${kindOf(value)}`);
      }
      const written = String(value);
      const parsed = parse(env ? interpolate(written, env) : written);
      if (parsed !== undefined) return parsed;
      // What was written is shown, never what a variable held: that is how secrets arrive.
      const hidden = secret ?? /[@?]/.test(written);
      refuse(
        `expected ${expected}${hidden ? '' : `, found ${JSON.stringify(written.slice(0, 80))}`}`,
      );
    },
  };
}

export function matching(
  expected: string,
  pattern: RegExp,
  options?: ScalarOptions,
): Shape<string> {
  return scalar(expected, (text) => (pattern.test(text) ? text : undefined), options);
}

export const text = matching('text', /./s, { type: ['string', 'number'] });

/** May be empty, as when it comes from `${NAME:-}`. */
export const secret = scalar('text', (value) => value, {
  type: ['string', 'number'],
  secret: true,
});

const NUMERIC = { type: ['number', 'string'] };

export function integer(min: number, max: number): Shape<number> {
  const parse = (text: string): number | undefined =>
    /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined;
  return scalar(`a whole number from ${min} to ${max}`, parse, NUMERIC);
}

export const port = integer(1, 65535);

export const boolean = scalar(
  'true or false',
  (text) => (/^(true|false)$/i.test(text) ? text.toLowerCase() === 'true' : undefined),
  { type: ['boolean', 'string'] },
);

/** A section that can be turned off with `false`, or on at its defaults with `true`. */
export function switchable<T>(shape: Shape<T>): Shape<T | false> {
  return shortOrLong(
    refine(boolean, (on, context) => on && shape.read({}, context)),
    shape,
  );
}

export function oneOf<const T extends string>(...words: T[]): Shape<T> {
  const parse = (text: string): T | undefined => words.find((word) => word === text);
  return scalar(`one of ${words.join(', ')}`, parse, { enum: words });
}

/** A share from 0 to 1, written `20%`. */
export const percentage = scalar('a percentage such as 20%', (text) =>
  /^\d+(\.\d+)?%$/.test(text) && parseFloat(text) <= 100 ? parseFloat(text) / 100 : undefined,
);

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3 };
/** Timers overflow at 24.8 days. */
const LONGEST_MS = 500 * 3600e3;

export function parseDuration(text: string): number | undefined {
  if (!/^(\d+(\.\d+)?(ms|s|m|h))+$/.test(text)) return undefined;
  let ms = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)(ms|s|m|h)/g)) {
    ms += Number(amount) * (UNIT_MS[unit] ?? NaN);
  }
  return ms <= LONGEST_MS ? Math.round(ms) : undefined;
}

/** Milliseconds; zero is allowed. */
export const delay = scalar('a duration with a unit (250ms, 2s, 1m, up to 500h)', parseDuration);

/** Milliseconds, at least one. */
export const duration = refine(delay, (ms) => (ms > 0 ? ms : refuse('must be at least 1ms')));

function addressOf(
  expected: string,
  ...parsers: ((text: string) => Address | undefined)[]
): Shape<Address> {
  return scalar(expected, (text) => {
    const bare = text.replace(/^http:\/\/(.*?)\/?$/, '$1');
    return parsers.map((parse) => parse(bare)).find(Boolean);
  });
}

const DIALLED = 'an address such as 192.0.2.1:8080';
const BOUND = 'an address such as 127.0.0.1:7140, or :7140 for every address';
const UNIX = 'or unix:/PATH of up to 107 bytes';

export const address = addressOf(DIALLED, parseAddress);
export const listenAddress = addressOf(BOUND, parseListenAddress);
export const socketAddress = addressOf(`${DIALLED}, ${UNIX}`, parseUnixAddress, parseAddress);
export const socketListenAddress = addressOf(
  `${BOUND}, ${UNIX}`,
  parseUnixAddress,
  parseListenAddress,
);

export const hostName = scalar('a host name', (text) => (isHostName(text) ? text : undefined));

export const path = matching('a path that starts with / (escape spaces as %20)', /^\/[!-~]*$/);

export const token = matching('a single word', /^[\w!#$%&'*+.^`|~-]+$/);

export const fieldText = matching('one line of text', /^[\t -~\x80-\xff]*$/, { secret: true });

export const method = refine(token, (name) => name.toUpperCase());

export const name = matching(
  'a name of letters, digits, dots, dashes and underscores',
  /^[a-z0-9][\w.-]{0,252}$/i,
  { type: ['string', 'number'] },
);

export const upstreamName = refine(name, (value, { upstreams }) =>
  upstreams.includes(value) ? value : refuse(`no upstream "${value}"; ${hint(value, upstreams)}`),
);

export const httpUrl = scalar('a URL such as http://127.0.0.1:8080', (text) =>
  /^https?:\/\/[^\s/]\S*$/i.test(text) && URL.canParse(text) ? new URL(text) : undefined,
);

export const statusRange = scalar(
  'a status or a range (200, 200-399, 5xx)',
  (text): StatusRange | undefined => {
    const spelled = text.replace(/^(\d)xx$/i, '$100-$199');
    const [, from, to = from] = /^([1-5]\d\d)(?:\s*-\s*([1-5]\d\d))?$/.exec(spelled) ?? [];
    return Number(from) <= Number(to) ? { from: Number(from), to: Number(to) } : undefined;
  },
  NUMERIC,
);

export interface Pattern {
  /** As it was written, so that two configurations can be compared. */
  readonly written: string;
  /** Whether it matches anywhere in the text. */
  test(text: string): boolean;
}

/** RE2 syntax, which matches in linear time whatever the input. */
export const regex = refine(matching('a regular expression (RE2)', /./s), (source): Pattern => {
  try {
    const compiled = RE2JS.compile(source);
    return { written: `regex ${source}`, test: (input) => compiled.matcher(input).find() };
  } catch (error) {
    return refuse(messageOf(error));
  }
});

/** Text that must appear, or `{ regex: … }`. */
export const pattern = shortOrLong(
  refine(text, (wanted): Pattern => ({
    written: `text ${wanted}`,
    test: (input) => input.includes(wanted),
  })),
  refine(
    section({ regex: required(regex, 'Matches anywhere unless anchored.') }),
    (it) => it.regex,
  ),
);

/** The absolute name of a file that can be read now. */
export const file = refine(
  matching('a file name', /^[^\n]+$/, { secret: true }),
  (name, { folder }) => {
    const absolute = resolve(folder, name);
    try {
      readFileSync(absolute);
    } catch (error) {
      refuse(`cannot read ${absolute} (${codeOf(error) ?? messageOf(error)})`);
    }
    return absolute;
  },
);
