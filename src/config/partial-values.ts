// A value with mistakes is kept as a partial value, so that rules can still be checked on its valid
// parts. Reading an invalid part throws, which skips that one rule, so one mistake does not cause a
// cascade of others.

const UNKNOWN_READ = new Error('a setting that has a mistake was read outside `whereKnown`');

function throwUnknownRead(): never {
  throw UNKNOWN_READ;
}

/** In place of a value of which nothing could be read. */
export const UNKNOWN: unknown = new Proxy(
  {},
  { get: throwUnknownRead, has: throwUnknownRead, ownKeys: throwUnknownRead },
);

/** Runs `read`. Returns undefined if it reads a setting that has a mistake. */
export function whereKnown<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error !== UNKNOWN_READ) throw error;
    return undefined;
  }
}

/** A copy of a section with further settings. An `UNKNOWN` one becomes a getter that throws. */
export function withSettings(
  section: object,
  more: readonly (readonly [string, unknown])[],
): object {
  const allKnown = more.every(([, value]) => value !== UNKNOWN);
  const plain = allKnown && whereKnown(() => ({ ...section, ...Object.fromEntries(more) }));
  if (plain) return plain;

  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(section);
  for (const [name, value] of more) {
    const access = value === UNKNOWN ? { get: throwUnknownRead } : { value, writable: true };
    properties[name] = { ...access, enumerable: true, configurable: true };
  }
  return Object.defineProperties({}, properties);
}
