import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { SettingsOf } from '../../config/schema/filters/index.js';
import { hold, turnAway } from '../exchange/handler.js';
import { keyReader } from '../exchange/request-key.js';
import { denial, type Filter, type Setup } from './filter.js';

/** Beyond it, the key that has been quiet for longest is forgotten. */
const MAX_KEYS = 50_000;

/** A leaky bucket for each key, which is kept as the time when it will be empty. */
export function create(settings: SettingsOf<'rateLimit'>, setup: Setup): Filter {
  const { rate, burst, delay: undelayed, status, dryRun } = settings;
  const { clock, count } = setup;
  const keyOf = keyReader(settings.key);
  const gapMs = 1000 / rate;
  const buckets = setup.keep(
    [rate, settings.key],
    () => new LRUCache<string, number>({ maxSize: MAX_KEYS, sizeCalculation: () => 1 }),
  );

  return (next) => (client, context, done) => {
    const text = keyOf(context.request);
    if (text === undefined) return next(client, context, done);
    // A digest has a fixed size, and holds on to no part of the request.
    const key = createHash('sha256').update(text).digest('binary');
    const nowMs = clock.now();
    const aheadMs = Math.max(0, (buckets.get(key) ?? 0) - nowMs);
    const overMs = aheadMs - burst * gapMs;
    if (overMs > 0 && !dryRun) {
      const retry = ['Retry-After', String(Math.ceil(overMs / 1000))];
      return turnAway(client, done, denial('rateLimit', status, 'too many requests', retry));
    }
    if (overMs <= 0) buckets.set(key, nowMs + aheadMs + gapMs);

    const waitMs = aheadMs - undelayed * gapMs;
    if (overMs <= 0 && waitMs <= 0) return next(client, context, done);
    const event = overMs > 0 ? 'would-refuse' : dryRun ? 'would-delay' : 'delayed';
    context.note('rateLimit', event);
    count(event);
    if (dryRun) return next(client, context, done);
    const resume = hold(client, context, done, () => timer.cancel());
    const timer = clock.after(waitMs, () => resume(() => next(client, context, done)));
  };
}
