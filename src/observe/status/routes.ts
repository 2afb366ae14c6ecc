// The routes of a port, in the shapes of status.ts.
import type { FilteredRoute } from '../../config/schema/route.js';
import type { RouteCounts, Tally } from '../../traffic/exchange/route-counts.js';
import type { PortFilters } from '../../traffic/filters/index.js';
import type { PortStatus, RouteStatus, RouteTally } from './status.js';

export interface PortView {
  readonly kind: PortStatus['kind'];
  readonly listen: string;
  readonly filters: Pick<PortFilters, 'routes' | 'unrouted'>;
}

/** Nothing for a port with no routes, whose traffic shows under its upstreams. */
export function portStatus({ kind, listen, filters }: PortView, nowMs: number): PortStatus[] {
  const { routes, unrouted } = filters;
  if (!unrouted) return [];
  const statusOf = (match: string | null, counts: RouteCounts): RouteStatus => ({
    name: counts.name ?? null,
    match,
    requestsPerSecond: Number(counts.perSecond(nowMs).toFixed(2)),
    lastMinute: plain(counts.lastMinute(nowMs)),
    total: plain(counts.total),
    lastError: counts.lastError ?? null,
  });
  const all = routes.map(({ route, counts }) => statusOf(describe(route.match), counts));
  if (unrouted.total.requests > 0) all.push(statusOf(null, unrouted));
  return [{ kind, listen, routes: all }];
}

function plain({ requests, errors, refusals, cache }: Tally): RouteTally {
  return {
    requests,
    errors,
    refusals: Object.fromEntries(refusals),
    cache: Object.fromEntries(cache),
  };
}

/** A header's value is left out, since it may be a secret. */
function describe(match: FilteredRoute['match']): string {
  const { methods, host, prefix, exact, regex, model, headers } = match;
  const parts = [
    methods?.join(','),
    host?.join(','),
    prefix ?? (exact && `= ${exact}`) ?? (regex && `~ ${regex.source}`),
    model && `model ${model.join(',')}`,
    headers.size > 0 && `header ${[...headers.keys()].join(',')}`,
  ];
  return parts.filter(Boolean).join(' ') || '*';
}
