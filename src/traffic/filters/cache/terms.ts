// Whether an answer may be stored, and for how long it may be used (RFC 9111, 3 and 4.2).
import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { parseHttpDate } from '../../../wire/http/date.js';
import { fieldValue, tokensOf, type Fields } from '../../../wire/http/fields.js';
import { isEventStream } from '../../../wire/http/message.js';
import { directivesOf, msOf, type Directives } from './directives.js';

/** With `accel`, the route obeys the app's `X-Accel-` headers. */
export type Settings = SettingsOf<'cache'> & { readonly accel?: boolean };

export interface Terms {
  /** When its age was 0, on the monotonic clock. */
  readonly bornAtMs: number;
  readonly lifetimeMs: number;
  /** How long past its lifetime it may be served: while it is renewed, and in place of an error. */
  readonly whileRenewedMs: number;
  readonly onErrorMs: number;
  /** Whether a client's `max-stale` counts. */
  readonly mayBeStale: boolean;
  readonly isPublic: boolean;
  /** The request's headers that it depends on. */
  readonly vary: readonly string[];
}

export interface Circumstances {
  readonly hasLogin: boolean;
  readonly askedAtMs: number;
  readonly nowMs: number;
}

/** These may be stored with no stated lifetime. */
const BY_DEFAULT = new Set([200, 203, 204, 300, 301, 308, 404, 410]);
/** These answer one request's own range, condition or login. */
const NEVER = new Set([205, 206, 304, 401, 407, 412, 416]);
/** `Date` has whole seconds, so an answer that has just been made can look this old. */
const DATE_STEP_MS = 1000;

/** Nothing if it may not be stored. */
export function termsOf(
  { status, fields }: { readonly status: number; readonly fields: Fields },
  { hasLogin, askedAtMs, nowMs }: Circumstances,
  settings: Settings,
): Terms | undefined {
  const header = (name: string): string | undefined =>
    settings.ignore.includes(name) ? undefined : fieldValue(fields, name);
  // A redirect is the app's decision about one request.
  if (settings.accel && header('x-accel-redirect') !== undefined) return undefined;
  const forClients = directivesOf(header('cache-control'));
  const forUs = settings.accel ? accelDirectives(header('x-accel-expires')) : undefined;
  const said = forUs ?? forClients;
  const vary = tokensOf(header('vary'));
  const isPublic = forClients.has('public');
  if (NEVER.has(status) || status > 599 || isEventStream({ status, fields })) return undefined;
  if (said.has('no-store') || said.has('private') || vary.includes('*')) return undefined;
  if (said.has('must-understand') && !BY_DEFAULT.has(status)) return undefined;
  if (header('set-cookie') !== undefined || (hasLogin && !isPublic)) return undefined;

  const date = parseHttpDate(header('date')) || Date.now();
  const unstated = BY_DEFAULT.has(status) ? settings.ttl : undefined;
  const stated = said.has('no-cache') ? 0 : statedLifetime(said, header('expires'), date);
  const lifetimeMs = stated ?? unstated;
  const age = header('age') ?? '0';
  if (lifetimeMs === undefined) return undefined;

  // An age that cannot be read may be any, so the answer is taken to be stale.
  const ageMs = /^\d+$/.test(age) ? 1000 * Math.min(Number(age), 2 ** 31) : lifetimeMs;
  const apparentMs = stated === undefined ? 0 : Date.now() - date - DATE_STEP_MS;
  // The wait for the answer counts toward its age, but not against a lifetime that is our own.
  const waitedMs = stated === undefined ? 0 : nowMs - askedAtMs;
  const isStrict = ['must-revalidate', 'proxy-revalidate', 'no-cache'].some((it) => said.has(it));
  // `s-maxage` forbids staleness too, unless the same answer allows it.
  const mayBeStale = !isStrict && !said.has('s-maxage');
  const grace = (directive: string, ownMs: number): number =>
    isStrict ? 0 : (msOf(said, directive) ?? (mayBeStale ? ownMs : 0));
  const terms = {
    bornAtMs: nowMs - Math.max(apparentMs, ageMs + waitedMs),
    lifetimeMs,
    whileRenewedMs: grace('stale-while-revalidate', settings.staleWhileRevalidate),
    onErrorMs: grace('stale-if-error', settings.staleIfError),
    mayBeStale,
    isPublic,
    vary,
  };
  const isOfUse = lifetimeMs + terms.whileRenewedMs + terms.onErrorMs > 0;
  return isOfUse || validatorsOf(fields).length > 0 ? terms : undefined;
}

/** `X-Accel-Expires` is seconds, or `@` and a time, or `off`. It takes the place of `Cache-Control`. */
function accelDirectives(expires: string | undefined): Directives | undefined {
  const [whole, at, digits = '0'] = /^(?:(@?)(\d+)|off)$/.exec(expires ?? '') ?? [];
  if (!whole) return undefined;
  const seconds = Number(digits) - (at ? Math.floor(Date.now() / 1000) : 0);
  return directivesOf(seconds > 0 ? `max-age=${Math.min(seconds, 2 ** 31)}` : 'no-store');
}

function statedLifetime(
  said: Directives,
  expires: string | undefined,
  date: number,
): number | undefined {
  const ms = msOf(said, 's-maxage') ?? msOf(said, 'max-age');
  if (ms !== undefined || expires === undefined) return ms;
  return Math.max(0, parseHttpDate(expires) - date) || 0;
}

/** How far past its lifetime it is. Below 0 it is fresh. */
export function stalenessOf({ bornAtMs, lifetimeMs }: Terms, nowMs: number): number {
  return nowMs - bornAtMs - lifetimeMs;
}

/** How a stored answer may be used for a request with these directives. */
export function useOf(terms: Terms, asked: Directives, nowMs: number): 'serve' | 'renew' | 'ask' {
  const staleMs = stalenessOf(terms, nowMs);
  if (asked.has('no-cache') || nowMs - terms.bornAtMs >= (msOf(asked, 'max-age') ?? Infinity))
    return 'ask';
  if (asked.has('min-fresh')) return -staleMs > (msOf(asked, 'min-fresh') ?? 0) ? 'serve' : 'ask';
  if (staleMs < 0) return 'serve';
  if (staleMs < terms.whileRenewedMs) return 'renew';
  const toleratedMs = asked.get('max-stale') === '' ? Infinity : (msOf(asked, 'max-stale') ?? 0);
  return terms.mayBeStale && staleMs < toleratedMs ? 'serve' : 'ask';
}

/** The headers that ask whether this answer still holds. */
export function validatorsOf(fields: Fields): Fields {
  const [etag, modified] = [fieldValue(fields, 'etag'), fieldValue(fields, 'last-modified')];
  return [
    ...(etag === undefined ? [] : ['If-None-Match', etag]),
    ...(modified === undefined ? [] : ['If-Modified-Since', modified]),
  ];
}
