// `${NAME}` and `${NAME:-default}` in a value. `$${` is a literal `${`.
import type { Environment } from '../support/runtime.js';
import { refuseMissing, refuse } from './mistake.js';

const VARIABLE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/** Another tool's spelling, such as `${NAME:default}`, must not pass for a password. */
const MALFORMED = 'a variable is written ${NAME} or ${NAME:-default}, and a literal ${ as $${';

export function interpolate(text: string, env: Environment): string {
  const unset = new Set<string>();
  const result = text.replace(VARIABLE, (match, name?: string, fallback?: string) => {
    if (name === undefined) return match === '$${' ? '${' : refuse(MALFORMED);
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (fallback !== undefined && !value) return fallback;
    if (value === undefined) unset.add(name);
    return value ?? '';
  });
  if (unset.size === 0) return result;
  return refuseMissing(
    'variable',
    ...Array.from(unset, (it) => `the environment variable ${it} is not set`),
  );
}

/** The variables that a text refers to. A use with a default is `optional`. */
export function variablesIn(text: string): { name: string; optional: boolean }[] {
  return [...text.matchAll(VARIABLE)].flatMap(([, name, fallback]) =>
    name === undefined ? [] : [{ name, optional: fallback !== undefined }],
  );
}
