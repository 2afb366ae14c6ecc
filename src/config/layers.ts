// Precedence, by convict: flags, then environment, then file, then defaults.
import convict from 'convict';
import type { Environment } from '../support/runtime.js';
import { schema } from './schema/index.js';
import { isRecord } from './shape.js';

/** A setting that is a single value outside any list or map, and so has a flag and a variable. */
export interface Override {
  readonly section: string;
  readonly key: string;
  readonly flag: string;
  readonly variable: string;
  readonly fallback: unknown;
}

export const OVERRIDES: readonly Override[] = Object.entries(
  schema.description.properties ?? {},
).flatMap(([section, { properties = {} }]) =>
  Object.entries(properties)
    .filter(([, { title }]) => title !== undefined)
    .map(([key, { default: fallback }]) => {
      const flag = `${section}-${key.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
      const variable = `PLIMSOLL_${flag.replaceAll('-', '_').toUpperCase()}`;
      return { section, key, flag, variable, fallback };
    }),
);

/**
 * Gives the document with each override settled. Convict sees those settings alone, and only single
 * values of them: it does not look inside lists, and a map with a dotted key makes it throw.
 */
export function applyLayers(
  document: Record<string, unknown>,
  env: Environment,
  flags: Readonly<Record<string, unknown>>,
): Record<string, unknown> {
  const layers = convict<Record<string, unknown>>(
    Object.fromEntries(
      OVERRIDES.map(({ flag, variable, fallback }) => [
        flag,
        // An empty variable counts as unset, which is what templates make of a missing value.
        { format: '*', default: fallback ?? null, ...(env[variable] && { env: variable }) },
      ]),
    ),
    { args: [], env },
  );

  const result = { ...document };
  for (const { section, key, flag } of OVERRIDES) {
    const values = result[section] ?? {};
    // Anything of the wrong kind is left for the schema to report.
    if (!isRecord(values)) continue;
    const written = values[key] ?? undefined;
    if (typeof written === 'object') continue;
    if (written !== undefined) layers.load({ [flag]: written });
    if (flags[flag] !== undefined) layers.set(flag, flags[flag]);
    result[section] = { ...values, [key]: layers.get(flag) };
  }
  return result;
}
