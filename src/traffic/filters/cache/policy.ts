// Whether an answer may be stored, and for how long it may be used (RFC 9111, 3 and 4.2).
import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { parseHttpDate } from '../../../wire/http/date.js';
import { fieldValue, tokensOf, type Fields } from '../../../wire/http/fields.js';
import { isEventStream } from '../../../wire/http/message.js';

/** With `accel`, the route obeys the app's `X-Accel-` headers. */
export type Settings = SettingsOf<'cache'> & { readonly accel?: boolean };

export interface CachePolicy {
  /** When its age was 0, on the monotonic clock. */
  readonly generatedAtMs: number;
  readonly lifetimeMs: number;
  /** How long past its lifetime it may be served: while it is revalidated, and in place of an error. */
  readonly staleWhileRevalidateMs: number;
  readonly staleIfErrorMs: number;
  /** Whether a client's `max-stale` counts. */
  readonly mayBeStale: boolean;
  readonly isPublic: boolean;
  /** The request's headers that it depends on. */
  readonly vary: readonly string[];
}

export interface RequestFacts {
  readonly isAuthenticated: boolean;
  readonly requestedAtMs: number;
  readonly nowMs: number;
}

/** These statuses may be stored with no stated lifetime. */
const CACHEABLE_BY_DEFAULT = new Set([200, 203, 204, 300, 301, 308, 404, 410]);
/** These statuses answer one request's own range, condition or credentials. */
const NEVER_CACHEABLE = new Set([205, 206, 304, 401, 407, 412, 416]);
/** `Date` has whole seconds, so an answer that has just been made can look this old. */
const DATE_STEP_MS = 1000;

/** Undefined if the response may not be stored. */
export function policyOf(
  { status, fields }: { readonly status: number; readonly fields: Fields },
  { isAuthenticated, requestedAtMs, nowMs }: RequestFacts,
  settings: Settings,
): CachePolicy | undefined {
  const header = (name: string): string | undefined =>
    settings.ignore.includes(name) ? undefined : fieldValue(fields, name);
  // A redirect is the app's decision about one request.
  if (settings.accel && header('x-accel-redirect') !== undefined) return undefined;
  const forClients = directivesOf(header('cache-control'));
  const forUs = settings.accel ? accelDirectives(header('x-accel-expires')) : undefined;
  const directives = forUs ?? forClients;
  const vary = tokensOf(header('vary'));
  const isPublic = forClients.has('public');
  if (NEVER_CACHEABLE.has(status) || status > 599 || isEventStream({ status, fields }))
    return undefined;
  if (directives.has('no-store') || directives.has('private') || vary.includes('*'))
    return undefined;
  if (directives.has('must-understand') && !CACHEABLE_BY_DEFAULT.has(status)) return undefined;
  if (header('set-cookie') !== undefined || (isAuthenticated && !isPublic)) return undefined;

  const date = parseHttpDate(header('date')) || Date.now();
  const unstated = CACHEABLE_BY_DEFAULT.has(status) ? settings.ttl : undefined;
  const stated = directives.has('no-cache')
    ? 0
    : statedLifetime(directives, header('expires'), date);
  const lifetimeMs = stated ?? unstated;
  const age = header('age') ?? '0';
  if (lifetimeMs === undefined) return undefined;

  // An age that cannot be read may be any, so the answer is taken to be stale.
  const ageMs = /^\d+$/.test(age) ? 1000 * Math.min(Number(age), 2 ** 31) : lifetimeMs;
  const apparentMs = stated === undefined ? 0 : Date.now() - date - DATE_STEP_MS;
  // The wait for the answer counts toward its age, but not against a lifetime that is our own.
  const waitedMs = stated === undefined ? 0 : nowMs - requestedAtMs;
  const isStrict = ['must-revalidate', 'proxy-revalidate', 'no-cache'].some((it) =>
    directives.has(it),
  );
  // `s-maxage` forbids staleness too, unless the same answer allows it.
  const mayBeStale = !isStrict && !directives.has('s-maxage');
  const grace = (directive: string, ownMs: number): number =>
    isStrict ? 0 : (msOf(directives, directive) ?? (mayBeStale ? ownMs : 0));
  const policy = {
    generatedAtMs: nowMs - Math.max(apparentMs, ageMs + waitedMs),
    lifetimeMs,
    staleWhileRevalidateMs: grace('stale-while-revalidate', settings.staleWhileRevalidate),
    staleIfErrorMs: grace('stale-if-error', settings.staleIfError),
    mayBeStale,
    isPublic,
    vary,
  };
  const isOfUse = lifetimeMs + policy.staleWhileRevalidateMs + policy.staleIfErrorMs > 0;
  return isOfUse || validatorsOf(fields).length > 0 ? policy : undefined;
}

/** `X-Accel-Expires` is seconds, or `@` and a time, or `off`. It takes the place of `Cache-Control`. */
function accelDirectives(expires: string | undefined): Directives | undefined {
  const [whole, at, digits = '0'] = /^(?:(@?)(\d+)|off)$/.exec(expires ?? '') ?? [];
  if (!whole) return undefined;
  const seconds = Number(digits) - (at ? Math.floor(Date.now() / 1000) : 0);
  return directivesOf(seconds > 0 ? `max-age=${Math.min(seconds, 2 ** 31)}` : 'no-store');
}

function statedLifetime(
  directives: Directives,
  expires: string | undefined,
  date: number,
): number | undefined {
  const ms = msOf(directives, 's-maxage') ?? msOf(directives, 'max-age');
  if (ms !== undefined || expires === undefined) return ms;
  return Math.max(0, parseHttpDate(expires) - date) || 0;
}

/** How many ms past its lifetime a response is. Below 0 it is fresh. */
export function stalenessOf({ generatedAtMs, lifetimeMs }: CachePolicy, nowMs: number): number {
  return nowMs - generatedAtMs - lifetimeMs;
}

/** How a stored answer may be used for a request with these directives. */
export function useOf(
  policy: CachePolicy,
  asked: Directives,
  nowMs: number,
): 'serve' | 'serveAndRefresh' | 'revalidate' {
  const staleMs = stalenessOf(policy, nowMs);
  if (asked.has('no-cache') || nowMs - policy.generatedAtMs >= (msOf(asked, 'max-age') ?? Infinity))
    return 'revalidate';
  if (asked.has('min-fresh'))
    return -staleMs > (msOf(asked, 'min-fresh') ?? 0) ? 'serve' : 'revalidate';
  if (staleMs < 0) return 'serve';
  if (staleMs < policy.staleWhileRevalidateMs) return 'serveAndRefresh';
  const toleratedMs = asked.get('max-stale') === '' ? Infinity : (msOf(asked, 'max-stale') ?? 0);
  return policy.mayBeStale && staleMs < toleratedMs ? 'serve' : 'revalidate';
}

/** The conditional headers that revalidate a response with these headers. */
export function validatorsOf(fields: Fields): Fields {
  const [etag, modified] = [fieldValue(fields, 'etag'), fieldValue(fields, 'last-modified')];
  return [
    ...(etag === undefined ? [] : ['If-None-Match', etag]),
    ...(modified === undefined ? [] : ['If-Modified-Since', modified]),
  ];
}

/** Lower-case names with their values. Of a repeated one, the first counts. */
export type Directives = ReadonlyMap<string, string>;

const NO_DIRECTIVES: Directives = new Map();
const DIRECTIVE = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"?|([^\s,]*)))?/g;

/** Reads a `Cache-Control`. */
export function directivesOf(header: string | undefined): Directives {
  if (header === undefined) return NO_DIRECTIVES;
  const found = new Map<string, string>();
  for (const [, name = '', quoted, bare] of header.matchAll(DIRECTIVE))
    if (!found.has(name.toLowerCase())) found.set(name.toLowerCase(), quoted ?? bare ?? '');
  return found;
}

/** Undefined if the directive is absent, and 0 if its value is not a count of seconds. */
function msOf(directives: Directives, name: string): number | undefined {
  const value = directives.get(name);
  if (value === undefined) return undefined;
  return /^\d+$/.test(value) ? 1000 * Math.min(Number(value), 2 ** 31) : 0;
}
