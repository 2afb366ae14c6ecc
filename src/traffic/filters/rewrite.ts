// Changes where a request points. The change is undone in the answer's `Location` and, if asked for, in its cookies.
import type { SettingsOf } from '../../config/schema/filters/index.js';
import type { FilteredRoute } from '../../config/schema/route.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import { mayTraverse } from '../../wire/http/readings.js';
import { isUnder, normalizedPath, splitTarget, stemOf } from '../../wire/http/target.js';
import { turnAway } from '../exchange/handler.js';
import { denial, type Filter, type Setup } from './filter.js';
import { HeadRelay } from './relay.js';

const CLIMBS = denial('rewrite', 400, 'the new path could be read as having a dot segment');
const DOT_SEGMENT = /\/(\.|%2e){1,2}(\/|$)/i;
const REFERENCE = /^(?:((?:https?:)?\/\/)([^/?#]*))?(\/[^?#]*)?([?#].*)?$/is;

interface Mapping {
  readonly forward: (path: string) => string;
  /** `sent` is the target that the backend was asked for. */
  readonly back: (path: string, sent: string) => string;
}

export function create(settings: SettingsOf<'rewrite'>, { route }: Setup): Filter {
  const { prefix, path, host, redirects, cookiePath } = settings;
  const paths = prefix === undefined ? undefined : mappingOf(route.match, prefix);
  const targetFor = (target: string): string => {
    if (paths) return target.replace(/^\/[^?#]*/, paths.forward);
    if (path === undefined) return target;
    const filled = withCaptures(path, route.match.regex?.captures(normalizedPath(target)) ?? []);
    const [, query] = splitTarget(target);
    return query ? `${filled}${path.includes('?') ? '&' : '?'}${query}` : filled;
  };

  return (next) => (client, context, done) => {
    const { request } = context;
    const target = targetFor(request.target);
    if (path !== undefined && mayTraverse(target)) return turnAway(client, done, CLIMBS);
    const back = paths && ((inner: string): string => paths.back(inner, target));
    const undone = new HeadRelay(client, ({ fields }) => {
      if (redirects)
        fields = mapField(fields, 'location', (value) => locationFor(request, value, host, back));
      if (cookiePath && back)
        fields = mapField(fields, 'set-cookie', (value) => cookieFor(value, back));
      return fields;
    });
    context.edit((plain) => ({ ...plain, target, host: host ?? plain.host }));
    next(undone, context, done);
  };
}

/** Fills in `$1` to `$9`. What a client wrote can add no parameter, and cannot become a host. */
export function withCaptures(template: string, captures: readonly string[]): string {
  const filled = template.replace(/\$(\d)/g, (found, group: string, at: number) => {
    const text = captures[Number(group)] ?? found;
    return template.lastIndexOf('?', at) < 0 ? text : text.replace(/[&=+;]/g, encodeURIComponent);
  });
  return template.startsWith('//') ? filled : filled.replace(/^\/[/\\]+/, '/');
}

function mappingOf({ prefix = '/', exact }: FilteredRoute['match'], to: string): Mapping {
  if (exact !== undefined)
    return { forward: () => to, back: (path) => (path === to ? exact : path) };
  const [outer, inner] = [stemOf(normalizedPath(prefix)), stemOf(to)];
  const matched = new RegExp(`^(?:/+[^/]+){${outer.split('/').length - 1}}`);
  return {
    forward(path) {
      // The rest of the path is not normalised, unless a dot segment could climb out of the new prefix.
      const rest = (DOT_SEGMENT.test(path) ? normalizedPath(path) : path).replace(matched, '');
      return rest ? inner + rest : to;
    },
    back(path, sent) {
      // An app that knows its public prefix adds it itself. The prefix then occurs once more in
      // `path` than in the request.
      const isPublic =
        outer.length > inner.length &&
        timesPrefixed(path, outer) > timesPrefixed(splitTarget(sent)[0], outer);
      if (isPublic || !isUnder(path, inner)) return path;
      // Two slashes at the start would make the rest a host.
      return (outer + path.slice(inner.length)).replace(/^[/\\]*/, '/');
    },
  };
}

function timesPrefixed(path: string, stem: string): number {
  let times = 0;
  while (isUnder(path.slice(times * stem.length), stem)) times++;
  return times;
}

/**
 * Maps a cookie's `Path` back. With no trailing slash, the cookie is sent to the prefix itself too.
 * A `__Host-` cookie is valid only at `/`.
 */
function cookieFor(cookie: string, back: (path: string) => string): string {
  if (/^__Host-/i.test(cookie)) return cookie;
  return cookie.replace(
    /(;[ \t]*path[ \t]*=[ \t]*)(\/[^;\s]*)/gi,
    (_, name: string, path: string) => {
      const outer = back(path);
      return name + (path === '/' && outer !== '/' ? stemOf(outer) : outer);
    },
  );
}

/** A reference to another site, or one relative to the request's own path, stays as it is. */
function locationFor(
  { host: asked = '', fields, peer }: IncomingRequest,
  location: string,
  host: string | undefined,
  back: ((path: string) => string) | undefined,
): string {
  const [whole, scheme, authority, path, tail = ''] = REFERENCE.exec(location) ?? [];
  if (!whole || (authority === undefined && path === undefined)) return location;
  const rest = (back?.(path ?? '/') ?? path ?? '') + tail;
  if (authority === undefined) return rest;
  if (isSameHost(authority, asked)) return `${scheme ?? ''}${authority}${rest}`;
  if (host === undefined || !asked || !isSameHost(authority, host)) return location;
  const secure = peer.secure || fieldValue(fields, 'x-forwarded-proto') === 'https';
  return `${secure ? 'https' : 'http'}://${asked}${rest}`;
}

function isSameHost(a: string, b: string): boolean {
  const plain = (host: string): string => host.toLowerCase().replace(/:(80|443)$/, '');
  return plain(a) === plain(b);
}

function mapField(fields: Fields, name: string, change: (value: string) => string): Fields {
  if (fieldValue(fields, name) === undefined) return fields;
  return fields.map((text, i) =>
    i % 2 === 1 && fields[i - 1]?.toLowerCase() === name ? change(text) : text,
  );
}
