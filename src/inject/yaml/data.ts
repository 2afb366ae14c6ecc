// A document's data, apart from its formatting: plain values, never changed in place.
import type { Scalar } from 'yaml';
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

export function mappingAt(value: unknown, ...path: Path): Mapping {
  const found = at(value, ...path);
  return isRecord(found) ? found : {};
}

/** Undefined for an empty string, which Kubernetes reads as unset. */
export function textAt(value: unknown, ...path: Path): string | undefined {
  const found = at(value, ...path);
  return typeof found === 'string' && found !== '' ? found : undefined;
}

/** To Kubernetes an absent field, a null and an empty list are alike. An empty mapping is not. */
export function isUnset(value: unknown): boolean {
  return value === undefined || value === null || (Array.isArray(value) && value.length === 0);
}

/** Whether Kubernetes would read the two as the same. */
export function same(a: unknown, b: unknown): boolean {
  if (isUnset(a) || isUnset(b)) return isUnset(a) && isUnset(b);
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

/** Kubernetes keeps to YAML 1.1, where `no` is false and `0644` is octal, but has no dates. */
export function scalarValue({ source, type, tag }: Scalar.Parsed): unknown {
  if (tag === undefined ? type !== 'PLAIN' : !/:(null|bool|int|float)$/.test(tag)) return source;
  if (/^(|~|null|Null|NULL)$/.test(source)) return null;
  if (/^(y|Y|yes|Yes|YES|on|On|ON|true|True|TRUE)$/.test(source)) return true;
  if (/^(n|N|no|No|NO|off|Off|OFF|false|False|FALSE)$/.test(source)) return false;
  if (!/^[-+.\d]/.test(source)) return source;
  const number = Number(source.replaceAll('_', '').replace(/^0(?=[0-7]+$)/, '0o'));
  return Number.isFinite(number) ? number : source;
}
