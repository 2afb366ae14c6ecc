import type { SettingsOf } from '../../config/schema/filters/index.js';
import {
  fieldValue,
  filterFields,
  namesIn,
  tokensOf,
  type Fields,
} from '../../wire/http/fields.js';
import { preflightMethodOf } from '../../wire/http/message.js';
import { answer } from '../exchange/download.js';
import { turnAway } from '../exchange/handler.js';
import { denial, type Filter } from './filter.js';
import { HeadRelay } from './relay.js';

const PREFLIGHT_VARY = [
  'Vary',
  'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
];
/** Always allowed. A browser asks about them only when a value is unusual. */
const SAFE_HEADERS = ['accept', 'accept-language', 'content-language'];

export function create(settings: SettingsOf<'cors'>): Filter {
  const { origins, methods, exposeHeaders, credentials, maxAge } = settings;
  const isOpen = origins.includes('*');
  const tests = origins.map(originTest);
  const headers = [...settings.headers.map((name) => name.toLowerCase()), ...SAFE_HEADERS];
  // A star means nothing to a browser that sends credentials, so the answer's headers are named.
  const namesAll = credentials && exposeHeaders.includes('*');
  const exposedOf = (fields: Fields): Fields =>
    listed('Access-Control-Expose-Headers', namesAll ? exposable(fields) : exposeHeaders);
  const lifetime = maxAge === undefined ? [] : [String(Math.floor(maxAge / 1000))];

  /** The headers that allow an origin. Undefined if it is not allowed. */
  const grantFor = (origin: string | undefined): Fields | undefined => {
    if (isOpen) return ['Access-Control-Allow-Origin', '*'];
    if (origin === undefined || !tests.some((test) => test(origin))) return undefined;
    const withCredentials = credentials ? ['Access-Control-Allow-Credentials', 'true'] : [];
    return ['Access-Control-Allow-Origin', origin, ...withCredentials];
  };

  /** The headers of the answer, or why it is refused. */
  const preflight = (method: string, fields: Fields): Fields | string => {
    const grant = grantFor(fieldValue(fields, 'origin'));
    const asked = tokensOf(fieldValue(fields, 'access-control-request-headers'));
    if (!grant) return 'the origin is not in cors.origins';
    if (!allows(methods, method) && !(method === 'HEAD' && allows(methods, 'GET')))
      return 'the method is not in cors.methods';
    if (!asked.every((name) => allows(headers, name))) return 'a header is not in cors.headers';
    // A star means nothing to a browser that sends credentials, so what was asked for is named.
    return [
      ...grant,
      ...listed('Access-Control-Allow-Methods', methods.includes('*') ? [method] : methods),
      ...listed('Access-Control-Allow-Headers', namedHeaders(settings.headers, asked)),
      ...listed('Access-Control-Max-Age', lifetime),
      ...PREFLIGHT_VARY,
    ];
  };

  return (next) => (client, context, done) => {
    const { request } = client;
    const method = preflightMethodOf(request);
    if (method !== undefined) {
      const fields = preflight(method, request.fields);
      if (typeof fields !== 'string') return answer(client, context, done, { status: 204, fields });
      return turnAway(client, done, denial('cors', 403, fields, PREFLIGHT_VARY));
    }
    const grant = grantFor(fieldValue(request.fields, 'origin'));
    const relay = new HeadRelay(client, ({ fields }) => [
      // The app's own Access-Control-Allow-* headers are removed: a browser refuses duplicates, and
      // they could override this list.
      ...filterFields(fields, (name) => !name.startsWith('access-control-allow-')),
      ...(grant ? [...grant, ...exposedOf(fields)] : []),
      // Vary is added for a refused origin too, or a cache would give that response to an allowed one.
      ...(isOpen || tokensOf(fieldValue(fields, 'vary')).includes('origin')
        ? []
        : ['Vary', 'Origin']),
    ]);
    next(relay, context, done);
  };
}

/** A star stands for one label or more. */
function originTest(pattern: string): (origin: string) => boolean {
  const wanted = pattern.toLowerCase().replace(/(?<=^http:.*):80$|(?<=^https:.*):443$/, '');
  const [before = '', after] = wanted.split('*');
  if (after === undefined) return (origin) => origin === wanted;
  return (origin) =>
    origin.startsWith(before) &&
    origin.endsWith(after) &&
    /^[\w.-]+$/.test(origin.slice(before.length, -after.length));
}

function namedHeaders(allowed: readonly string[], asked: readonly string[]): readonly string[] {
  return allowed.includes('*')
    ? asked
    : [...allowed, ...asked.filter((name) => SAFE_HEADERS.includes(name))];
}

function exposable(fields: Fields): string[] {
  return [...new Set(namesIn(fields))].filter((name) => name !== 'set-cookie');
}

function allows(allowed: readonly string[], name: string): boolean {
  return allowed.includes(name) || allowed.includes('*');
}

function listed(name: string, values: readonly string[]): Fields {
  return values.length > 0 ? [name, values.join(', ')] : [];
}
