// What a warm cache is worth to a request. A caller and a pod each work it out from what they have open.

/** A miss also delays the requests behind it, pushes another key out of the cache, and comes on top of a wait there. */
const MISS_WEIGHT = 4;
/** Between these shares of the open requests, a key turns hot. */
const HOT = { from: 0.5, to: 0.8 };

/**
 * The longest wait that is better than reading these bytes anew. To a hot key a cache is worth nothing,
 * since the next pod is warm too, or soon will be.
 */
export function cacheWorthMs(coldMs: number, openWithKey: number, open: number): number {
  const heat = (openWithKey / (open + 1) - HOT.from) / (HOT.to - HOT.from);
  return MISS_WEIGHT * coldMs * (1 - Math.min(1, Math.max(0, heat)));
}
