import { dirname } from 'node:path';
import { PlimsollError } from '../support/errors.js';
import type { Environment } from '../support/runtime.js';
import type { ConfigDocument } from './document.js';
import { withValue } from './with-value.js';
import { editsOf, type ConfigFlags } from './flags.js';
import { applyLayers, OVERRIDES } from './layers.js';
import { Collector, formatPath, type Mistake, type Path } from './mistake.js';
import { schema, type Config } from './schema/index.js';
import { isRecord } from './shape.js';

const MAX_MISTAKES_SHOWN = 100;

export function configFileOf(flags: ConfigFlags, env: Environment): string | undefined {
  return flags.config ?? (env.PLIMSOLL_CONFIG === '' ? undefined : env.PLIMSOLL_CONFIG);
}

/** Reads settings that are already in memory. Throws `ValidationError`. */
export function parseConfig(document: unknown, env: Environment = {}, folder = '.'): Config {
  const upstreams = isRecord(document) && isRecord(document.upstreams) ? document.upstreams : {};
  return schema.read(document, { env, folder, upstreams: Object.keys(upstreams) });
}

/**
 * A configuration in which the settings that need one of the pod's variables or files may be
 * unknown. If `lacking` has entries, read `config` only within `whereKnown`.
 */
export interface LoadedConfig {
  readonly config: Config;
  /** The file, with the environment and the flags laid over it. */
  readonly written: unknown;
  /** A message for each variable and file that is missing on this machine. */
  readonly lacking: readonly string[];
}

/** Combines file, environment and flags. The error has a line for each mistake, with its origin. */
export function combine(given: ConfigFlags, env: Environment, document?: ConfigDocument): Config {
  return combineSources(given, env, document, false).config;
}

/**
 * Like `combine`, but also returns what was written. With `mayLack`, a missing variable or file is
 * listed in `lacking` and is not an error.
 */
export function combineSources(
  given: ConfigFlags,
  env: Environment,
  document: ConfigDocument | undefined,
  mayLack: boolean,
): LoadedConfig {
  const flags: ConfigFlags = { 'readiness-target': given.target, ...given };
  const file = configFileOf(flags, env);
  const edits = editsOf(flags);

  const overrideOf = (path: Path): string | undefined => {
    const edit = edits.find((each) => each.path.every((key, index) => key === path[index]));
    if (edit) return edit.flag;
    const override = OVERRIDES.find((each) => each.path.every((key, index) => key === path[index]));
    if (override && flags[override.flag] !== undefined) {
      return override.flag in given ? `--${override.flag}` : '--target';
    }
    return override && env[override.variable] ? override.variable : undefined;
  };

  let value: unknown = document?.value ?? {};
  for (const edit of edits) value = withValue(value, edit.path, edit.value);
  if (isRecord(value)) value = applyLayers(value, env, flags);

  const mistakes = new Collector();
  const config = mistakes.at([], () => parseConfig(value, env, dirname(file ?? '.')));
  const all = [...(document?.mistakes ?? []), ...mistakes.list];
  const fatal = all.filter(({ missing }) => !mayLack || !missing);
  if (fatal.length > 0) throw configError(fatal, file, document, overrideOf);
  const lacking =
    all.length > 0 ? configError(all, file, document, overrideOf).message.split('\n') : [];
  return { config, written: value, lacking };
}

/** A line for each mistake: those of the file in its order, then those of flags and variables. */
export function configError(
  mistakes: readonly Mistake[],
  file: string | undefined,
  document: ConfigDocument | undefined,
  overrideOf: (path: Path) => string | undefined = () => undefined,
): PlimsollError {
  const placed = mistakes.map(({ path, problem, line: own }) => {
    const override = own === undefined ? overrideOf(path) : undefined;
    const line = override === undefined ? (own ?? document?.lineOf(path)) : undefined;
    const origin = override ?? [file, line].filter(Boolean).join(':');
    const text = [origin, formatPath(path), problem].filter(Boolean).join(': ');
    return { text, rank: line ?? Number.MAX_SAFE_INTEGER };
  });
  const lines = placed
    .sort((a, b) => a.rank - b.rank)
    .slice(0, MAX_MISTAKES_SHOWN)
    .map(({ text }) => text);
  const more = mistakes.length - lines.length;
  if (more > 0) lines.push(`and ${more} more`);
  return new PlimsollError('CONFIG', lines.join('\n'));
}
