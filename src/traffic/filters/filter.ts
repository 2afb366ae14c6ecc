import type { FilteredRoute, RouteConfig } from '../../config/schema/route.js';
import type { Runtime } from '../../support/runtime.js';
import type { Handler } from '../exchange/handler.js';
import type { Store } from './cache/store.js';

/** A function around the next step. It is made when the configuration is read. */
export type Filter = (next: Handler) => Handler;

export interface FilterContext extends Runtime {
  readonly route: FilteredRoute & Partial<Pick<RouteConfig, 'weights'>>;
  /** How long a client may leave an answer unread. */
  readonly clientIdleMs: number;
  readonly store: Store;
  /** State that outlives a reload, for as long as `settings` and the route's `match` stay. */
  readonly keep: <T>(settings: unknown, create: () => T, close?: (state: T) => void) => T;
  /** For requests of the filter's own, which take no room from those of clients. */
  readonly reach: (upstream: string) => Handler;
  /** Counts one of the filter's few kinds of event, for the metrics. */
  readonly count: (event: string) => void;
}

/** What the module of each filter exports. It must not throw, or a reload would be half applied. */
export type CreateFilter<Settings> = (settings: Settings, context: FilterContext) => Filter;
