/** For a key that is there by construction, such as a name that validation has checked. */
export function mustGet<K, V>(map: ReadonlyMap<K, V>, key: K): V {
  const value = map.get(key);
  if (value === undefined) throw new Error(`${String(key)} is not known`);
  return value;
}

/** For an index that is within bounds by construction. */
export function at<T>(items: readonly T[], index: number): T {
  return items[index] as T;
}

/** Adds to a key's count, which begins at 0. */
export function increment<K>(counts: Map<K, number>, key: K, by = 1): void {
  counts.set(key, (counts.get(key) ?? 0) + by);
}
