import type { FilteredRoute } from '../../config/schema/route.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { normalizedPath } from '../../wire/http/target.js';
import { preflightMethodOf } from '../../wire/http/message.js';
import { isForeign, principalsOf } from '../../wire/net/spiffe.js';
import { refusing, type Target } from '../exchange/handler.js';
import { mayHavePrompt, readAhead } from '../exchange/prompt/read-ahead.js';
import { callerDenial } from '../filters/access.js';
import { Directory, type ResolvedHost } from './directory.js';
import { watchOverGuards } from './guards.js';
import { RequestPath, Matchers, type MatchInput, type Matching } from './match.js';
import type { Chooser } from './route.js';

export interface Route extends Pick<Matching, 'holdsFor'> {
  readonly config: FilteredRoute;
  readonly choose: Chooser;
}

/** How a table reads the hosts of its routes and of its requests. */
export interface Hosts {
  readonly directory: Directory;
  readonly read?: (request: IncomingRequest) => ResolvedHost;
  /** What matches no route goes to the host that it names, and to no upstream. */
  readonly leadsOutside?: boolean;
}

const UNREAD: ResolvedHost = { host: '' };

/** The first route that matches takes a request. Internal ones come first, so that no other leads a client to their paths. */
export function routeTable(
  routes: readonly Route[],
  unrouted: Chooser,
  hosts: Hosts = { directory: new Directory(new Map()) },
): Chooser {
  if (routes.length === 0) return unrouted;
  const { directory, read = ({ host = '' }) => directory.read(host), leadsOutside } = hosts;
  const matchers = new Matchers(
    routes.map(({ config }) => config.match),
    directory,
  );
  const rank = ({ config }: Route): number => (config.internal ? 0 : 1);
  const compiled = routes
    .toSorted((a, b) => rank(a) - rank(b))
    .map((route) => {
      const matching = { ...route.config, holdsFor: route.holdsFor };
      const isNamed = principalsOf(route.config.access?.callers ?? []);
      return { ...route, config: matching, matches: matchers.strict(matching), isNamed };
    });
  const guardCheck = watchOverGuards(compiled, matchers, leadsOutside);
  const hasHosts = routes.some(({ config }) => config.match.host);
  const hasConditions = routes.some(({ holdsFor }) => holdsFor);
  // A sole upstream takes all that is not in proxy form, so such a request's port decides nothing.
  const readsAll = hasHosts || (hasConditions && directory.only === undefined);
  const hasCors = routes.some(({ config }) => config.cors);
  const choose = (request: IncomingRequest, model?: MatchInput['model']): Target => {
    const { method, target, fields, proxyForm } = request;
    const asked: MatchInput = {
      method,
      naming: readsAll || (hasConditions && proxyForm) ? read(request) : UNREAD,
      path: new RequestPath(normalizedPath(target)),
      headers: matchers.headersOf(fields),
      model,
      preflightFor: hasCors ? preflightMethodOf(request) : undefined,
    };
    const chosen = compiled.find(({ matches }) => matches(asked));
    // A caller of another trust domain reaches only the routes that name it.
    const { principal } = request.peer;
    if (
      principal &&
      isForeign(principal) &&
      !chosen?.isNamed(principal) &&
      !chosen?.config.internal
    )
      return refusing(callerDenial(principal));
    return guardCheck?.(asked, target, chosen) ?? (chosen?.choose ?? unrouted)(request);
  };
  return routes.some(({ config }) => config.match.model)
    ? byModel(choose, guardCheck !== undefined)
    : choose;
}

/** The body is read first, once the request has been admitted. */
function byModel(
  choose: (request: IncomingRequest, model?: MatchInput['model']) => Target,
  hasGuards: boolean,
): Chooser {
  const afterReading: Target = {
    upstream: undefined,
    isProvisional: true,
    // A guard may yet refuse it.
    refuses: () => hasGuards,
    handle: (client, context, done) =>
      readAhead(client, context, done, (prompt, _bytes, over) => {
        const { upstream, handle } = choose(context.request, prompt && (prompt.model ?? null));
        context.onRouted?.(upstream);
        handle(client, context, over);
      }),
  };
  return (request) =>
    mayHavePrompt(request) ? afterReading : choose(request, request.body ? undefined : null);
}
