// What remains of a value that has mistakes: its sound parts, on which rules can still be checked.
// Touching any other part throws, which ends that one rule, so that no mistake begets another.

const TOUCHED = new Error('a setting that has a mistake was read outside `whereKnown`');

function touch(): never {
  throw TOUCHED;
}

/** In place of a value of which nothing could be read. */
export const UNKNOWN: unknown = new Proxy({}, { get: touch, has: touch, ownKeys: touch });

/** What `read` gives, or nothing if that depends on a setting that has a mistake. */
export function whereKnown<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error !== TOUCHED) throw error;
    return undefined;
  }
}

/** A copy of a section with further settings. Merely to look at an `UNKNOWN` one is to touch it. */
export function amended(section: object, more: readonly (readonly [string, unknown])[]): object {
  const isSound = more.every(([, value]) => value !== UNKNOWN);
  const plain = isSound && whereKnown(() => ({ ...section, ...Object.fromEntries(more) }));
  if (plain) return plain;

  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(section);
  for (const [name, value] of more) {
    const access = value === UNKNOWN ? { get: touch } : { value, writable: true };
    properties[name] = { ...access, enumerable: true, configurable: true };
  }
  return Object.defineProperties({}, properties);
}
