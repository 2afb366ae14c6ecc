import type { SettingsOf } from '../../config/schema/filters/index.js';
import { turnAway } from '../exchange/handler.js';
import { keyReader } from '../exchange/request-key.js';
import { denial, type Filter, type Setup } from './filter.js';

export function create(settings: SettingsOf<'concurrency'>, setup: Setup): Filter {
  const { max, status, dryRun } = settings;
  const keyOf = keyReader(settings.key);
  const tooMany = denial('concurrency', status, 'too many requests at once');
  // A key is here only while it has a request, so `limits.inFlight` bounds the table.
  const open = setup.keep(settings.key, () => new Map<string, number>());

  return (next) => (client, context, done) => {
    const key = keyOf(context.request);
    if (key === undefined) return next(client, context, done);
    const count = open.get(key) ?? 0;
    if (count >= max) {
      if (!dryRun) return turnAway(client, done, tooMany);
      setup.count('would-refuse');
      context.note('concurrency', 'would-refuse');
      return next(client, context, done);
    }
    open.set(key, count + 1);
    next(client, context, (result) => {
      const left = (open.get(key) ?? 0) - 1;
      if (left > 0) open.set(key, left);
      else open.delete(key);
      done(result);
    });
  };
}
