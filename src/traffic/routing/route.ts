import { takeTurn } from '../../fleet/balance/rotation.js';
import type { EditsConfig, RouteConfig } from '../../config/schema/route.js';
import { filterFields, type Fields } from '../../wire/http/fields.js';
import { layered } from '../exchange/annotations.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Destination } from '../exchange/destination.js';
import { matcherOf, type Asked } from './match.js';
import { rewriteOf } from './rewrite.js';

export interface Route {
  readonly matches: (asked: Asked) => boolean;
  readonly destinationFor: (request: IncomingRequest) => Destination;
}

export function createRoute(
  config: RouteConfig,
  destinationOf: (upstream: string) => Destination,
): Route {
  const shares = [...config.weights]
    .filter(([, weight]) => weight > 0)
    .map(([name, weight]) => ({
      destination: along(config, destinationOf(name)),
      weight,
      credit: 0,
    }));
  const [only] = shares.length === 1 ? shares : [];
  return {
    matches: matcherOf(config.match),
    destinationFor: (request) =>
      (
        only ??
        // A sticky session stays on its side of a split.
        shares.find(({ destination }) => destination.sessionOf?.(request)) ??
        takeTurn(shares, ({ weight }) => weight)
      ).destination,
  };
}

/** The upstream as it is seen along this route. */
function along(route: RouteConfig, destination: Destination): Destination {
  const { config, annotations } = destination;
  const [ask, answer] = [editorOf(route.requestHeaders), editorOf(route.responseHeaders)];
  return {
    ...destination,
    config: {
      ...config,
      timeouts: overlay(config.timeouts, {
        ...route.timeouts,
        grpcHeaders: route.timeouts.headers,
      }),
      retry: overlay(config.retry, route.retry),
    },
    hedging: hedgingOf(route, destination),
    idempotent: route.idempotent,
    annotations: layered(layered(annotations, rewriteOf(route)), {
      request: ask && ((request) => ({ ...request, fields: ask(request.fields) })),
      head: answer && (({ fields }) => answer(fields)),
    }),
  };
}

function hedgingOf({ hedge }: RouteConfig, destination: Destination): Destination['hedging'] {
  if (hedge === undefined) return destination.hedging;
  return hedge ? destination.hedgingWith?.(hedge) : undefined;
}

function overlay<T extends object>(base: T, own: { [K in keyof T]?: T[K] | undefined }): T {
  const given = Object.entries(own).filter(([, value]) => value !== undefined);
  return { ...base, ...Object.fromEntries(given) };
}

function editorOf({ set, remove }: EditsConfig): ((fields: Fields) => Fields) | undefined {
  const dropped = new Set([...set.keys(), ...remove].map((name) => name.toLowerCase()));
  const added = [...set].flat();
  if (dropped.size === 0) return undefined;
  return (fields) => [...filterFields(fields, (name) => !dropped.has(name)), ...added];
}
