import type { FilteredRoute } from '../../config/schema/route.js';
import { hostNameOf, normalizedPath } from '../../wire/http/target.js';
import { preflightMethodOf } from '../../wire/http/message.js';
import { watchOverGuards } from './guards.js';
import { AskedPath, Matchers, type Asked } from './match.js';
import type { Chooser } from './route.js';

export interface Route {
  readonly config: FilteredRoute;
  readonly choose: Chooser;
}

/** The first route that matches takes a request. */
export function routeTable(routes: readonly Route[], unrouted: Chooser): Chooser {
  if (routes.length === 0) return unrouted;
  const matchers = new Matchers(routes.map(({ config }) => config.match));
  const rows = routes.map((route) => ({ ...route, matches: matchers.strict(route.config) }));
  const objection = watchOverGuards(rows, matchers);
  const hasHosts = routes.some(({ config }) => config.match.host);
  const hasCors = routes.some(({ config }) => config.cors);
  return (request) => {
    const { method, host = '', target, fields } = request;
    const asked: Asked = {
      method,
      host: hasHosts ? hostNameOf(host) : '',
      path: new AskedPath(normalizedPath(target)),
      headers: matchers.headersOf(fields),
      preflightFor: hasCors ? preflightMethodOf(request) : undefined,
    };
    const row = rows.find(({ matches }) => matches(asked));
    return objection?.(asked, target, row) ?? (row?.choose ?? unrouted)(request);
  };
}
