import type { SettingsOf } from '../../config/schema/filters/index.js';
import type { FilteredRoute } from '../../config/schema/route.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { preflightMethodOf } from '../../wire/http/message.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { rangesOf } from '../../wire/net/ranges.js';
import { principalsOf, type Principal } from '../../wire/net/spiffe.js';
import { clientIpOf } from '../exchange/forwarded.js';
import { turnAway } from '../exchange/handler.js';
import { denial, type Filter, type Setup } from './filter.js';

type Settings = SettingsOf<'access'>;

const FORBIDDEN = denial('access', 403, 'this client may not pass');

export function create(settings: Settings, { route, count }: Setup): Filter {
  const refusalFor = accessRule(settings, route);
  return (next) => (client, context, done) => {
    const refusal = refusalFor(context.request);
    if (refusal && !settings.dryRun) return turnAway(client, done, refusal);
    if (refusal) {
      count('would-refuse');
      context.note('access', 'would-refuse');
    }
    next(client, context, done);
  };
}

/** Gives the refusal of a request that may not pass, whatever `dryRun` says. */
export function accessRule(
  settings: Settings,
  { cors }: Pick<FilteredRoute, 'cors'>,
): (request: IncomingRequest) => Refusal | undefined {
  const isDenied = rangesOf(settings.deny);
  const isAllowed = settings.allow ? rangesOf(settings.allow) : () => true;
  const isNamed = settings.callers ? principalsOf(settings.callers) : () => true;
  const methods = new Set(settings.methods);
  if (methods.has('GET')) methods.add('HEAD');
  const allow = ['Allow', [...methods].join(', ')];
  const wrongMethod = denial('access', 405, 'this method may not pass', allow);

  return (request) => {
    const { principal } = request.peer;
    if (!isNamed(principal)) return callerDenial(principal);
    const ip = clientIpOf(request);
    if (isDenied(ip) || !isAllowed(ip)) return FORBIDDEN;
    // `cors` answers a preflight itself, so what counts is the method that it asks about.
    const method = (cors && preflightMethodOf(request)) ?? request.method;
    return methods.size > 0 && !methods.has(method) ? wrongMethod : undefined;
  };
}

export function callerDenial(caller: Principal | undefined): Refusal {
  return denial('access', 403, `${caller?.id ?? 'a caller with no identity'} may not pass`);
}
