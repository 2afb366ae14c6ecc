import type { Path } from './mistake.js';
import { isRecord } from './shape.js';

/** A copy with `value` at `path`. A node of the wrong kind is left for the schema to report. */
export function withValue(node: unknown, [key, ...rest]: Path, value: unknown): unknown {
  if (key === undefined) return value;
  if (typeof key === 'number') {
    const items = node ?? [];
    if (!Array.isArray(items)) return node;
    return items.toSpliced(key, 1, withValue(items[key], rest, value));
  }
  const entries = node ?? {};
  if (!isRecord(entries)) return node;
  const current = Object.hasOwn(entries, key) ? entries[key] : undefined;
  return { ...entries, [key]: withValue(current, rest, value) };
}
