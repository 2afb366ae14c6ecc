// What a document says, apart from how it is written: plain values, never changed in place.
import type { Path } from '../../config/mistake.js';
import { isRecord } from '../../config/shape.js';

export type Mapping = Record<string, unknown>;

export function at(value: unknown, ...path: Path): unknown {
  return path.reduce<unknown>((parent, key) => {
    const has = typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key);
    return has ? (parent as Mapping)[key] : undefined;
  }, value);
}

export function listAt(value: unknown, ...path: Path): readonly unknown[] {
  const found = at(value, ...path);
  return Array.isArray(found) ? found : [];
}

/** Nothing for an empty string, which Kubernetes reads as unset. */
export function textAt(value: unknown, ...path: Path): string | undefined {
  const found = at(value, ...path);
  return typeof found === 'string' && found !== '' ? found : undefined;
}

/** To Kubernetes an absent field, a null and an empty list are alike. An empty mapping is not. */
export function isNothing(value: unknown): boolean {
  return value === undefined || value === null || (Array.isArray(value) && value.length === 0);
}

/** Whether Kubernetes would read the two as the same. */
export function same(a: unknown, b: unknown): boolean {
  if (isNothing(a) || isNothing(b)) return isNothing(a) && isNothing(b);
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => same(item, b[index]));
  }
  if (isRecord(a) && isRecord(b)) {
    return Object.keys({ ...a, ...b }).every((key) => same(at(a, key), at(b, key)));
  }
  return Object.is(a, b);
}

/** What a merge key brings in, given a mapping or a list of them. The first to have a key wins. */
export function merged(sources: unknown): Mapping {
  const mappings = [sources].flat(2).filter(isRecord);
  return Object.fromEntries(mappings.reverse().flatMap((each) => Object.entries(each)));
}
