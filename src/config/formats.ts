// Single values. Convict's own formats guess ('5s' becomes 5, 'no' becomes true), so none is used.
import { opendirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { RE2JS } from 're2js';
import type { StatusRange } from '../wire/http/status.js';
import {
  isHostName,
  parseAddress,
  parseListenAddress,
  parseUnixAddress,
  type Address,
} from '../wire/net/address.js';
import { parseRange } from '../wire/net/ranges.js';
import { codeOf, messageOf } from '../support/errors.js';
import type { Description } from './description.js';
import { refuseMissing, refuse } from './mistake.js';
import { refine, required, section, shortOrLong, type Shape } from './shape.js';
import { didYouMean, hint, typoIn } from './suggestions.js';
import { interpolate, variablesIn } from './variables.js';
import { expected, isScalar, quoted } from './wording.js';

interface ScalarOptions extends Pick<Description, 'type' | 'enum' | 'minimum' | 'maximum'> {
  /** Keeps the value out of messages. */
  readonly secret?: true;
  /**
   * A pattern that the text must match before it is parsed. It goes into the JSON Schema too,
   * unless it has flags.
   */
  readonly form?: RegExp;
}

/** A single value. `parse` returns undefined for text that is not valid. */
export function scalar<T>(
  title: string,
  parse: (text: string) => T | undefined,
  { secret, form, ...description }: ScalarOptions = {},
): Shape<T> {
  const pattern = form?.flags === '' ? form.source : undefined;
  const tryParse = (text: string): T | undefined =>
    form?.test(text) === false ? undefined : parse(text);
  return {
    description: {
      title,
      takes: (text) => tryParse(text) !== undefined,
      pattern,
      writeOnly: secret,
      ...description,
    },
    read(value, { env }) {
      if (!isScalar(value)) refuse(expected(title, value));
      const written = String(value);
      const filled = env ? interpolate(written, env) : written;
      const parsed = tryParse(filled);
      if (parsed !== undefined) return parsed;
      const [variable] = filled === written ? [] : variablesIn(written);
      if (variable && filled === '')
        refuse(
          `expected ${title}, but the variable ${variable.name} gave an empty text; set it, or give it a default`,
        );
      if (secret) refuse(expected(title, written, true));
      // The fault is in what a variable holds, which is never shown.
      if (variable) refuse(`${expected(title, written)}; look at what the variable holds`);
      const guess =
        typoIn(written, (text) => tryParse(text) !== undefined) ??
        didYouMean(written, description.enum ?? []);
      refuse([expected(title, written), guess].filter(Boolean).join('; '));
    },
  };
}

export function matching(title: string, form: RegExp, options?: ScalarOptions): Shape<string> {
  return scalar(title, (text) => text, { form, ...options });
}

export const text = matching('text', /./s);

/** May be empty, as when it comes from `${NAME:-}`. */
export const secret = scalar('text', (value) => value, { secret: true });

/**
 * Programs write `12.0`, and Helm writes a million as `1e+06`. `10.000` is refused, since its point
 * may be a thousands separator.
 */
const INTEGER = /^\d+(\.0|(\.\d+)?[Ee]\+?\d+)?$/;

export function integer(minimum: number, maximum: number): Shape<number> {
  const fits = (n: number): boolean => Number.isInteger(n) && n >= minimum && n <= maximum;
  return scalar(
    `a whole number from ${minimum} to ${maximum}`,
    (text) => (fits(Number(text)) ? Number(text) : undefined),
    { type: ['integer', 'string'], form: INTEGER, minimum, maximum },
  );
}

export const port = integer(1, 65535);

export const boolean = scalar('true or false', (text) => text.toLowerCase() === 'true', {
  form: /^([Tt]rue|TRUE|[Ff]alse|FALSE)$/,
});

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
export const percentage = scalar(
  'a percentage such as 20%',
  (text) => (parseFloat(text) <= 100 ? parseFloat(text) / 100 : undefined),
  { form: /^\d+(\.\d+)?%$/ },
);

const DURATION = /^(\d+(\.\d+)?(ms|s|m|h|d))+$/;
const UNIT_MS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1e3,
  m: 60e3,
  h: 3600e3,
  d: 86_400e3,
};
/** Timers overflow at 24.8 days. */
const MAX_DURATION_MS = 500 * 3600e3;

export function parseDuration(text: string, maxMs = MAX_DURATION_MS): number | undefined {
  if (!DURATION.test(text)) return undefined;
  let ms = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)(ms|s|m|h|d)/g)) {
    ms += Number(amount) * (UNIT_MS[unit] ?? NaN);
  }
  return ms <= maxMs ? Math.round(ms) : undefined;
}

/** Milliseconds; zero is allowed. */
export const delay = scalar('a duration with a unit (250ms, 2s, 1m, up to 500h)', parseDuration, {
  form: DURATION,
});

/** Milliseconds, at least one. */
export const duration = refine(delay, (ms, _context, written) =>
  ms > 0 ? ms : refuse(`must be at least 1ms, found ${quoted(written) ?? 'less'}`),
);

const SIZE = /^(\d+(?:\.\d+)?)(B|[kK]B|MB|GB|KiB|MiB|GiB)$/;
const UNIT_BYTES: Readonly<Record<string, number>> = {
  B: 1,
  kB: 1e3,
  KB: 1e3,
  MB: 1e6,
  GB: 1e9,
  KiB: 2 ** 10,
  MiB: 2 ** 20,
  GiB: 2 ** 30,
};

/** Bytes. */
export const size = scalar(
  'a size with a unit (512B, 64KiB, 1MB)',
  (text) => {
    const [, amount, unit = ''] = SIZE.exec(text) ?? [];
    const bytes = Math.round(Number(amount) * (UNIT_BYTES[unit] ?? NaN));
    return Number.isSafeInteger(bytes) ? bytes : undefined;
  },
  { form: SIZE },
);

/** Turns an `http://` URL with no path into `host:port`. Other text is returned as it is. */
export function withoutScheme(text: string): string {
  const [, host, port = ':80'] = /^http:\/\/([^/]*?)(:\d+)?\/?$/i.exec(text) ?? [];
  return host === undefined ? text : host + port;
}

function addressOf(
  title: string,
  ...parsers: ((text: string) => Address | undefined)[]
): Shape<Address> {
  return scalar(title, (text) => parsers.map((parse) => parse(withoutScheme(text))).find(Boolean), {
    form: /:\d+$|:\//,
  });
}

const REMOTE_ADDRESS = 'an address such as 192.0.2.1:8080';
const LISTEN_ADDRESS = 'an address such as 127.0.0.1:7140, or :7140 for every address';
const UNIX = 'or unix:/PATH of up to 107 bytes';

export const address = addressOf(REMOTE_ADDRESS, parseAddress);
export const listenAddress = addressOf(LISTEN_ADDRESS, parseListenAddress);
export const socketAddress = addressOf(
  `${REMOTE_ADDRESS}, ${UNIX}`,
  parseUnixAddress,
  parseAddress,
);
export const socketListenAddress = addressOf(
  `${LISTEN_ADDRESS}, ${UNIX}`,
  parseUnixAddress,
  parseListenAddress,
);

export const range = scalar('an IP address or a range such as 192.0.2.0/24', parseRange);

export const hostName = scalar('a host name', (text) => (isHostName(text) ? text : undefined));

export const path = matching(
  'a path that starts with / (escape spaces and letters beyond ASCII, as in %20)',
  /^\/[!-~]*$/,
);

export const token = matching('a single word', /^[\w!#$%&'*+.^`|~-]+$/);

export const fieldText = matching('one line of text', /^[\t -~\x80-\xff]*$/, { secret: true });

export const method = refine(token, (name) => name.toUpperCase());

export const name = matching(
  'a name of letters, digits, dots, dashes and underscores',
  /^[A-Za-z0-9][\w.-]{0,252}$/,
);

export const upstreamName = refine(name, (value, { upstreams }, written) =>
  upstreams.includes(value)
    ? value
    : refuse(`no upstream ${quoted(written) ?? 'of this name'}; ${hint(value, upstreams)}`),
);

export const httpUrl = scalar(
  'a URL such as http://127.0.0.1:8080',
  (text) =>
    /^https?:\/\/[^\s/]\S*$/i.test(text) && URL.canParse(text) ? new URL(text) : undefined,
  { form: /:\/\// },
);

export const statusRange = scalar(
  'a status or a range (200, 200-399, 5xx)',
  (text): StatusRange | undefined => {
    const spelled = text.replace(/^(\d)xx$/i, '$100-$199');
    const [, from, to = from] = /^([1-5]\d\d)(?:\s*-\s*([1-5]\d\d))?$/.exec(spelled) ?? [];
    return Number(from) <= Number(to) ? { from: Number(from), to: Number(to) } : undefined;
  },
);

export interface Pattern {
  /** As it was written, so that two configurations can be compared. */
  readonly written: string;
  /** Whether it matches anywhere in the text. */
  test(text: string): boolean;
}

export interface Regex extends Pattern {
  readonly source: string;
  readonly groups: number;
  /** The text of the first match and of each of its groups. Empty if there is no match. */
  captures(text: string): string[];
}

/** RE2 syntax, which matches in linear time whatever the input. */
export const regex = refine(
  matching('a regular expression (RE2)', /./s),
  (source, _context, written): Regex => {
    try {
      const compiled = RE2JS.compile(source);
      const groups = compiled.groupCount();
      return {
        written: `regex ${source}`,
        source,
        groups,
        test: (input) => compiled.matcher(input).find(),
        captures(input) {
          const matcher = compiled.matcher(input);
          const length = matcher.find() ? groups + 1 : 0;
          return Array.from({ length }, (_, group) => matcher.group(group) ?? '');
        },
      };
    } catch (error) {
      // The message ends with the faulty part, which may have come from a variable.
      const cause = messageOf(error).replace(/^error parsing regexp: |: `.*/gs, '');
      return refuse(`${expected('a regular expression (RE2)', written)}: ${cause}`);
    }
  },
);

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

const writtenFileName = matching('a file name', /^[^\n]+$/, { secret: true });

/** The absolute name of a file, which need not be there yet. */
export const fileName = refine(writtenFileName, (name, { folder }) =>
  name.includes('-----')
    ? refuse("takes a file's name, and not its content")
    : resolve(folder, name),
);

/** The absolute name of a file that can be read now. */
export const file = refine(writtenFileName, (name, { folder }, written) => {
  const absolute = resolve(folder, name);
  try {
    readFileSync(absolute);
  } catch (error) {
    // The value may be a private key, pasted in place of its file's name, which must not be shown.
    const isName = written === name && /\.\w+$|^\.*\//.test(name) && !name.includes('-----');
    const shown = isName ? absolute : 'the file that this names';
    refuseMissing('file', `cannot read ${shown} (${codeOf(error) ?? 'not a file name'})`);
  }
  return absolute;
});

/** The absolute name of a folder that can be read now. */
export const folder = refine(matching('the name of a folder', /^[^\n]+$/), (name, context) => {
  const absolute = resolve(context.folder, name);
  try {
    opendirSync(absolute).closeSync();
  } catch (error) {
    refuseMissing('file', `cannot read the folder ${absolute} (${codeOf(error) ?? 'not a name'})`);
  }
  return absolute;
});
