// A route's guard is of no use if the app takes another spelling of a path for the guarded one.
import type { FilteredRoute } from '../../config/schema/route.js';
import { mustGet } from '../../support/lookup.js';
import { fingerprintOf } from '../../support/renewable.js';
import { mayTraverse, pathInterpretations } from '../../wire/http/readings.js';
import { badRequest } from '../../wire/http/refusal.js';
import { refusing, type Target } from '../exchange/handler.js';
import { RequestPath, type MatchInput, type Matcher, type Matchers } from './match.js';

const AMBIGUOUS = refusing({
  ...badRequest("the path could be read as another route's, which has a guard"),
  filter: 'routes',
});
const UNREAD_MODEL = refusing({
  ...badRequest("the body's model could not be read, and a model's route has a guard"),
  filter: 'routes',
});
const NO_TUNNEL = refusing({
  ...badRequest('a tunnel would lead around the guards of the routes', 403),
  filter: 'routes',
});

interface CompiledRoute {
  readonly config: FilteredRoute;
  readonly matches: Matcher;
}

/** Gives the refusal of a request that could get around a guard on its way to `chosen`. */
type GuardCheck = (
  asked: MatchInput,
  target: string,
  chosen: CompiledRoute | undefined,
) => Target | undefined;

/** Nothing where no route has a guard. */
export function watchOverGuards(
  routes: readonly CompiledRoute[],
  matchers: Matchers,
  leadsOutside = false,
): GuardCheck | undefined {
  // A guard's text may hold a long list, so requests compare a number that stands for it.
  const ids = new Map<string, number>();
  const idOf = (guard: string): number => {
    if (!ids.has(guard)) ids.set(guard, ids.size);
    return mustGet(ids, guard);
  };
  const guards = new Map(routes.map((route) => [route, guardsOf(route.config).map(idOf)]));
  const watched = routes.map((route) => {
    const own = guards.get(route) ?? [];
    return { route, own, mayMatch: own.length > 0 ? matchers.lenient(route.config) : undefined };
  });
  if (!watched.some(({ mayMatch }) => mayMatch)) return undefined;

  const evades = (asked: MatchInput, passed: readonly number[], known?: CompiledRoute): boolean => {
    for (const { route, own, mayMatch } of watched) {
      if (route === known) return false;
      if (mayMatch?.(asked) && !own.every((guard) => passed.includes(guard))) return true;
      if (!known && route.matches(asked)) return false;
    }
    return false;
  };

  const guardedHosts = watched.flatMap(({ route, mayMatch }) =>
    mayMatch && route.config.match.host ? [matchers.anyHost(route.config.match.host)] : [],
  );

  const guardsModel = watched.some(({ route, mayMatch }) => mayMatch && route.config.match.model);

  return (asked, target, chosen) => {
    // What goes straight to its host passes no upstream, and only a guard on that host is for it.
    if (leadsOutside && !chosen && !guardedHosts.some((test) => test(asked.naming)))
      return undefined;
    if (asked.method === 'CONNECT')
      return chosen?.config.match.methods?.includes('CONNECT') ? undefined : NO_TUNNEL;
    const passed = (chosen && guards.get(chosen)) ?? [];
    const isEvasive = (path: string): boolean =>
      path === asked.path.text
        ? evades(asked, passed, chosen)
        : evades({ ...asked, path: new RequestPath(path) }, passed);
    // Under a new prefix, a dot segment leads somewhere that no reading of the old path shows.
    const climbs = chosen?.config.rewrite?.prefix !== undefined && mayTraverse(asked.path.text);
    if (!climbs && pathInterpretations(target)?.some(isEvasive) === false) return undefined;
    return guardsModel && asked.model === undefined ? UNREAD_MODEL : AMBIGUOUS;
  };
}

export function isGuarded(route: FilteredRoute): boolean {
  return guardsOf(route).length > 0;
}

/** Each as a text, which is the same for two routes that guard alike. */
function guardsOf(route: FilteredRoute): string[] {
  const { auth, signedLink, rateLimit, concurrency, maxBody, respond, internal } = route;
  const access = route.access?.dryRun ? undefined : route.access;
  const closed = respond && respond.status >= 400 ? respond : undefined;
  const guards = { internal, access, auth, signedLink, rateLimit, concurrency, maxBody, closed };
  return Object.entries(guards)
    .filter(([, settings]) => settings)
    .map(fingerprintOf);
}
