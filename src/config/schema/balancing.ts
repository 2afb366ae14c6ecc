// How an upstream's backend is chosen.
import { isHostName } from '../../wire/net/address.js';
import {
  boolean,
  delay,
  duration,
  integer,
  matching,
  oneOf,
  parseDuration,
  percentage,
  scalar,
  secret,
  switchable,
  token,
} from '../formats.js';
import { never, withRules } from '../rules.js';
import { oneOrMore, optional, section, setting, type Infer, type Shape } from '../shape.js';
import { passive } from './health.js';

export type KeyPart =
  | { readonly kind: 'ip' | 'caller' | 'path' | 'uri' }
  | { readonly kind: 'header' | 'cookie' | 'query'; readonly name: string };

const keyPart = scalar(
  'ip, caller, path, uri, header:NAME, cookie:NAME or query:NAME',
  (text): KeyPart | undefined => {
    if (text === 'ip' || text === 'caller' || text === 'path' || text === 'uri')
      return { kind: text };
    const [, kind, name = ''] = /^(\w+):([^\s=;&]+)$/.exec(text) ?? [];
    if (kind === 'header') return { kind, name: name.toLowerCase() };
    return kind === 'cookie' || kind === 'query' ? { kind, name } : undefined;
  },
);

/** What tells requests apart, for a hash, a limit or the cache. */
export const requestKey = oneOrMore(keyPart);

/** `prompt`, or any key. */
export const affinityKey: Shape<'prompt' | readonly KeyPart[]> = {
  description: { anyOf: [oneOf('prompt').description, requestKey.description] },
  read: (value, context) => (value === 'prompt' ? value : requestKey.read(value, context)),
};

/** Browsers keep a cookie for 400 days at most. */
const lifetime = scalar('a duration with a unit (30m, 12h, up to 400d)', (text) => {
  const ms = parseDuration(text, 400 * 86_400e3);
  return ms === 0 ? undefined : ms;
});

const domain = scalar('a host name', (text) =>
  isHostName(text.replace(/^\./, '')) ? text : undefined,
);

const factor = scalar('a factor of 1 or more, such as 1.25', (text) =>
  /^\d+(\.\d+)?(e[+-]?\d\d?)?$/i.test(text) && Number(text) >= 1 ? Number(text) : undefined,
);

export const sticky = withRules(
  section({
    cookie: optional(token, "The cookie's name. Default: `plimsoll-` and the upstream's name."),
    ttl: optional(
      lifetime,
      'How long the client keeps it, from when it is set. Default: until the browser closes.',
    ),
    path: setting(matching('a path that starts with /', /^\/[!-:<-~]*$/), '/', 'Its `Path`.'),
    domain: optional(domain, 'Its `Domain`.'),
    secure: optional(boolean, 'Its `Secure`. Default: on a listener with TLS.'),
    httpOnly: setting(boolean, true, 'Its `HttpOnly`.'),
    sameSite: setting(oneOf('lax', 'strict', 'none'), 'lax', 'Its `SameSite`.'),
    secret: optional(secret, 'Keeps a guess at an address from being checked against a cookie.'),
  }),
  never(
    (it) => it.sameSite === 'none' && !it.secure,
    'none needs secure: true, or browsers drop the cookie',
    'sameSite',
  ),
);

export const queue = section({
  size: setting(integer(0, 1e6), 1000, 'Requests that may wait; beyond it, 503.'),
  timeout: setting(duration, '10s', 'How long one waits; then 503.'),
});

export const hedge = section({
  budget: setting(percentage, '5%', 'Copies as a share of the requests of the last 10 seconds.'),
});

/** The settings that an upstream shares with the library's `Balancer`. */
export const BALANCING = {
  policy: setting(
    oneOf(
      'least-load',
      'lowest-report',
      'least-requests',
      'round-robin',
      'random',
      'hash',
      'consistent-hash',
    ),
    'least-load',
    'How a backend is chosen.',
  ),
  hashLoadBound: optional(
    factor,
    'A key spills to its next backend while its own has this many times its share in flight.',
  ),
  passive: setting(switchable(passive), true, 'Ejects backends that fail requests.'),
  slowStart: setting(
    delay,
    '0s',
    'Time over which a new or recovered backend gets its full share.',
  ),
  strict: setting(
    boolean,
    false,
    'With no healthy backend: `true` answers 503, `false` tries the others.',
  ),
};

export type StickyConfig = Infer<typeof sticky>;
export type HedgeConfig = Infer<typeof hedge>;
