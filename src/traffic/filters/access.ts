import type { SettingsOf } from '../../config/schema/filters/index.js';
import { preflightMethodOf } from '../../wire/http/message.js';
import { rangesOf } from '../../wire/net/ranges.js';
import { clientOf } from '../exchange/forwarded.js';
import { turnAway } from '../exchange/handler.js';
import { denial, type Filter, type Setup } from './filter.js';

const FORBIDDEN = denial('access', 403, 'this client may not pass');

export function create(settings: SettingsOf<'access'>, { route }: Setup): Filter {
  const isDenied = rangesOf(settings.deny);
  const isAllowed = settings.allow ? rangesOf(settings.allow) : () => true;
  const methods = new Set(settings.methods);
  if (methods.has('GET')) methods.add('HEAD');
  const allow = ['Allow', [...methods].join(', ')];
  const wrongMethod = denial('access', 405, 'this method may not pass', allow);

  return (next) => (client, context, done) => {
    const { request } = context;
    const ip = clientOf(request);
    if (isDenied(ip) || !isAllowed(ip)) return turnAway(client, done, FORBIDDEN);
    // `cors` answers a preflight itself, so what counts is the method that it asks about.
    const method = (route.cors && preflightMethodOf(request)) ?? request.method;
    if (methods.size > 0 && !methods.has(method)) return turnAway(client, done, wrongMethod);
    next(client, context, done);
  };
}
