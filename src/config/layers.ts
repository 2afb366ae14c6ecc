// Precedence, by convict: flags, then environment, then file, then defaults.
import convict from 'convict';
import type { Environment } from '../support/runtime.js';
import type { Description } from './description.js';
import { schema } from './schema/index.js';
import { isRecord } from './shape.js';
import { withValue } from './with-value.js';

/** A setting that is a single value outside any list or map, and so has a flag and a variable. */
export interface Override {
  readonly path: readonly string[];
  readonly flag: string;
  readonly variable: string;
  readonly fallback: unknown;
}

export const OVERRIDES: readonly Override[] = overridesIn(schema.description, []);

function overridesIn(
  { properties, title, default: fallback }: Description,
  path: string[],
): Override[] {
  if (properties)
    return Object.entries(properties).flatMap(([key, each]) => overridesIn(each, [...path, key]));
  const flag = path.join('-').replace(/[A-Z]/g, '-$&').toLowerCase();
  const variable = `PLIMSOLL_${flag.replaceAll('-', '_').toUpperCase()}`;
  return title === undefined ? [] : [{ path, flag, variable, fallback }];
}

/**
 * Returns the document with flags, variables and defaults applied. Convict sees only the
 * `OVERRIDES`, and only scalar values of them: it does not look inside lists, and a map with a
 * dotted key makes it throw.
 */
export function applyLayers(
  document: Record<string, unknown>,
  env: Environment,
  flags: Readonly<Record<string, unknown>>,
): unknown {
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

  let result: unknown = document;
  for (const { path, flag } of OVERRIDES) {
    const written =
      path.reduce<unknown>((node, key) => (isRecord(node) ? node[key] : undefined), document) ??
      undefined;
    // Anything of the wrong kind is left for the schema to report.
    if (typeof written === 'object') continue;
    if (written !== undefined) layers.load({ [flag]: written });
    if (flags[flag] !== undefined) layers.set(flag, flags[flag]);
    // A section that nothing names stays absent.
    if (layers.get(flag) !== null) result = withValue(result, path, layers.get(flag));
  }
  return result;
}
