import type { FilteredRoute } from '../../config/schema/route.js';
import { hostNameOf, normalizedPath } from '../../wire/http/target.js';
import { preflightMethodOf } from '../../wire/http/message.js';
import { watchOverGuards } from './guards.js';
import { matcherOf, type Asked } from './match.js';
import type { Chooser } from './route.js';

export interface Route {
  readonly config: FilteredRoute;
  readonly choose: Chooser;
}

/** The first route that matches takes a request. */
export function routeTable(routes: readonly Route[], unrouted: Chooser): Chooser {
  if (routes.length === 0) return unrouted;
  const rows = routes.map((route) => ({ ...route, matches: matcherOf(route.config) }));
  const objection = watchOverGuards(rows);
  const hasCors = routes.some(({ config }) => config.cors);
  return (request) => {
    const { method, host = '', target, fields } = request;
    const asked: Asked = {
      method,
      host: hostNameOf(host),
      path: normalizedPath(target),
      fields,
      preflightFor: hasCors ? preflightMethodOf(request) : undefined,
    };
    const row = rows.find(({ matches }) => matches(asked));
    return objection?.(asked, target, row) ?? (row?.choose ?? unrouted)(request);
  };
}
