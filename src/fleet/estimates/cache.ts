// How much waiting a warm prompt cache is worth. Callers and inbound entries share this formula,
// and each applies it to its own open requests.

/**
 * A cache miss costs this many times its own read time: it also delays the requests behind it,
 * evicts another key, and comes on top of the wait at the other pod.
 */
const MISS_WEIGHT = 4;
/** A key turns hot as its share of the open requests rises through this range. */
const HOT = { from: 0.5, to: 0.8 };

/**
 * The longest wait for a warm pod that still beats a miss costing `coldMs`. It is 0 for a hot key,
 * since the next pod is warm too, or soon will be.
 */
export function cacheValueMs(coldMs: number, openWithKey: number, open: number): number {
  const heat = (openWithKey / (open + 1) - HOT.from) / (HOT.to - HOT.from);
  return MISS_WEIGHT * coldMs * (1 - Math.min(1, Math.max(0, heat)));
}
