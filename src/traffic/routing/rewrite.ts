// A route's `rewrite`: applied to the request, and undone in the answer's `Location`.
import type { RouteConfig } from '../../config/schema/route.js';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import { normalizedPath } from '../../wire/http/target.js';
import type { Annotations } from '../exchange/annotations.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { isUnder, stemOf } from './match.js';

const DOT_SEGMENT = /\/(\.|%2e){1,2}(\/|$)/i;
const REFERENCE = /^(?:((?:https?:)?\/\/)([^/?#]*))?(\/[^?#]*)?([?#].*)?$/is;

interface Mapping {
  readonly forward: (path: string) => string;
  readonly back: (path: string) => string;
}

export function rewriteOf({ match, rewrite: { prefix, host } }: RouteConfig): Annotations {
  if (prefix === undefined && host === undefined) return {};
  const paths = prefix === undefined ? undefined : mappingOf(match, prefix);
  return {
    request: (request) => ({
      ...request,
      host: host ?? request.host,
      target: paths ? request.target.replace(/^\/[^?#]*/, paths.forward) : request.target,
    }),
    head: ({ fields }, _backend, request) =>
      mapField(fields, 'location', (value) => locationFor(request, value, host, paths)),
  };
}

function mappingOf({ prefix = '/', exact }: RouteConfig['match'], to: string): Mapping {
  if (exact !== undefined)
    return { forward: () => to, back: (path) => (path === to ? exact : path) };
  const [outer, inner] = [stemOf(normalizedPath(prefix)), stemOf(to)];
  const matched = new RegExp(`^(?:/+[^/]+){${outer.split('/').length - 1}}`);
  return {
    forward(path) {
      // The rest keeps its spelling, unless that could climb out of the new prefix.
      const rest = (DOT_SEGMENT.test(path) ? normalizedPath(path) : path).replace(matched, '');
      return rest ? inner + rest : to;
    },
    back(path) {
      if (!isUnder(path, inner)) return path;
      // Two slashes at the start would make the rest a host.
      return (outer + path.slice(inner.length)).replace(/^[/\\]*/, '/');
    },
  };
}

/** A reference to another site, or one relative to the request's own path, stays as it is. */
function locationFor(
  { host: asked = '', fields, peer }: IncomingRequest,
  location: string,
  host: string | undefined,
  paths: Mapping | undefined,
): string {
  const [whole, scheme, authority, path, tail = ''] = REFERENCE.exec(location) ?? [];
  if (!whole || (authority === undefined && path === undefined)) return location;
  const rest = (paths?.back(path ?? '/') ?? path ?? '') + tail;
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
