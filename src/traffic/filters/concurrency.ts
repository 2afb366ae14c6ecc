import type { SettingsOf } from '../../config/schema/filters/index.js';
import { turnAway } from '../exchange/handler.js';
import { keyReader } from '../exchange/request-key.js';
import type { Filter, FilterContext } from './filter.js';
import { denial, noting } from './outcomes.js';

export function create(settings: SettingsOf<'concurrency'>, context: FilterContext): Filter {
  const { max, status, dryRun } = settings;
  const keyOf = keyReader(settings.key);
  const tooMany = denial('concurrency', status, 'too many requests at once');
  // A key is here only while it has a request, so `limits.inFlight` bounds the table.
  const open = context.keep(settings.key, () => new Map<string, number>());

  return (next) => (client, done) => {
    const key = keyOf(client.request);
    if (key === undefined) return next(client, done);
    const count = open.get(key) ?? 0;
    if (count >= max) {
      if (!dryRun) return turnAway(client, done, tooMany);
      context.count('would-refuse');
      return next(client, noting(done, 'concurrency', 'would-refuse'));
    }
    open.set(key, count + 1);
    next(client, (result) => {
      const left = (open.get(key) ?? 0) - 1;
      if (left > 0) open.set(key, left);
      else open.delete(key);
      done(result);
    });
  };
}
