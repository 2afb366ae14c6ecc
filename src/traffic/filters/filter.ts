import type { FilterName } from '../../config/schema/filters/index.js';
import type { FilteredRoute, InboundRouteConfig, RouteConfig } from '../../config/schema/route.js';
import type { Runtime } from '../../support/runtime.js';
import type { Fields } from '../../wire/http/fields.js';
import type { Refusal } from '../../wire/http/refusal.js';
import type { Handler } from '../exchange/context.js';
import type { CacheStore } from './cache/store.js';

/** A function around the next step. It is made when the configuration is read. */
export type Filter = (next: Handler) => Handler;

/** What a filter is made with. */
export interface Setup extends Runtime {
  readonly route: FilteredRoute &
    Partial<Pick<RouteConfig, 'weights'> & Pick<InboundRouteConfig, 'upstream'>>;
  readonly store: CacheStore;
  /** State that outlives a reload, for as long as `settings` and the route's `match` stay. */
  readonly keep: <T>(settings: unknown, create: () => T, close?: (state: T) => void) => T;
  /** Gives the handler that forwards to an upstream, for a `Subrequest`. */
  readonly reach: (upstream: string) => Handler;
  /** Leads a request through the routes of this port again. */
  readonly reroute: Handler;
  /** Counts one of the filter's few kinds of event, for the metrics. */
  readonly count: (event: string) => void;
}

/** What the module of each filter exports. It must not throw, or a reload would be half applied. */
export type CreateFilter<Settings> = (settings: Settings, setup: Setup) => Filter;

/** `reason` must hold no text from the request. */
export function denial(
  filter: FilterName,
  status: number,
  reason: string,
  fields?: Fields,
): Refusal {
  const error = status === 500 ? 'proxy_internal_error' : 'http_request_denied';
  return { status, error, message: `${filter}: ${reason}`, filter, fields };
}
