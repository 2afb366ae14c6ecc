import { takeTurn } from '../../fleet/balance/rotation.js';
import type { InboundRouteConfig, RouteConfig } from '../../config/schema/route.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Destination } from '../exchange/destination.js';
import { forwardTo } from '../exchange/exchange.js';
import { NO_ROUTE, type Target } from '../exchange/handler.js';
import type { Filter } from '../filters/filter.js';

export type Chooser = (request: IncomingRequest) => Target;

/** Chooses among the upstreams of a listener's route, each behind the route's filters. */
export function chooserOf(
  config: RouteConfig,
  filter: Filter,
  destinationOf: (upstream: string) => Destination,
): Chooser {
  const shares = [...config.weights]
    .filter(([, weight]) => weight > 0)
    .map(([upstream, weight]) => {
      const destination = along(config, destinationOf(upstream));
      const target = { upstream, handle: filter(forwardTo(destination)) };
      return { target, sessionOf: destination.sessionOf, weight, credit: 0 };
    });
  if (shares.length <= 1) {
    const only = shares[0]?.target ?? { upstream: undefined, handle: filter(NO_ROUTE.handle) };
    return () => only;
  }
  return (request) =>
    // A sticky session stays on its side of a split.
    (
      shares.find(({ sessionOf }) => sessionOf?.(request)) ??
      takeTurn(shares, ({ weight }) => weight)
    ).target;
}

/** The upstream as it is seen along this route. */
function along(route: RouteConfig, destination: Destination): Destination {
  const { config } = withTimeouts(destination, route.timeouts);
  return {
    ...destination,
    config: { ...config, retry: overlay(config.retry, route.retry) },
    hedging: hedgingOf(route, destination),
    idempotent: route.idempotent,
  };
}

export function withTimeouts(
  destination: Destination,
  own: InboundRouteConfig['timeouts'],
): Destination {
  const { config } = destination;
  const timeouts = overlay(config.timeouts, { ...own, grpcHeaders: own.headers });
  return { ...destination, config: { ...config, timeouts } };
}

function hedgingOf({ hedge }: RouteConfig, destination: Destination): Destination['hedging'] {
  if (hedge === undefined) return destination.hedging;
  return hedge ? destination.hedgingWith?.(hedge) : undefined;
}

function overlay<T extends object>(base: T, own: { [K in keyof T]?: T[K] | undefined }): T {
  const given = Object.entries(own).filter(([, value]) => value !== undefined);
  return { ...base, ...Object.fromEntries(given) };
}
