// Why a key is not one of its section's.
import type { Description } from './description.js';
import type { Mistake } from './mistake.js';
import { closest, hint } from './wording.js';

/** `{ port:80 }` is one key with no value. */
export function lacksSpace(key: string, value: unknown): Mistake | undefined {
  const [, meant] = (value === null && /^([^\s:=]+)[\s:=]/.exec(key)) || [];
  const problem = 'a colon and a space must stand between a key and its value';
  return meant === undefined ? undefined : { path: [key], problem, meant };
}

/** `known` may have more names than `settings` describes. */
export function unknownKey(
  key: string,
  known: readonly string[],
  settings: Readonly<Record<string, Description>>,
): Mistake {
  const because = (cause: string, meant?: string): Mistake => ({
    path: [key],
    problem: `unknown setting; ${cause}`,
    meant,
  });
  const bare = key.replace(/(?! )[\p{Cf}\p{Z}]/gu, '');
  if (bare !== key) {
    return because('it has a no-break space or an invisible character', closest(bare, known));
  }
  const [head = '', ...inner] = key.split('.');
  if (inner.length > 0 && known.includes(head)) {
    return because(
      `write "${inner.join('.')}" on a line of its own, indented under "${head}"`,
      head,
    );
  }
  const meant = closest(key, known);
  const homes = Object.keys(settings).filter((name) => has(settings[name], key));
  if (meant !== undefined || homes.length === 0) return because(hint(key, known), meant);
  return because(`did you mean to indent it under "${homes.join('" or "')}"?`, homes[0]);
}

function has(section: Description | undefined, key: string): boolean {
  const { properties = {}, anyOf = [] } = section ?? {};
  return Object.hasOwn(properties, key) || anyOf.some((each) => has(each, key));
}
