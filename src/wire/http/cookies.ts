import type { Fields } from './fields.js';

/** The value of the first cookie of that name, over all `Cookie` lines. */
export function cookieValue(fields: Fields, name: string): string | undefined {
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i]?.toLowerCase() !== 'cookie') continue;
    for (const crumb of fields[i + 1]?.split(';') ?? []) {
      const pair = crumb.trim();
      if (pair.startsWith(`${name}=`)) return pair.slice(name.length + 1);
    }
  }
  return undefined;
}
