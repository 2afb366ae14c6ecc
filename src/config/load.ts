import { dirname } from 'node:path';
import { PlimsollError } from '../support/errors.js';
import type { Environment } from '../support/runtime.js';
import { readDocument } from './document.js';
import { editsOf, withValue, type ConfigFlags } from './flags.js';
import { applyLayers, OVERRIDES } from './layers.js';
import { formatPath, Mistakes, type Path } from './mistake.js';
import { schema, type Config } from './schema/index.js';
import { isRecord } from './shape.js';

const MAX_MISTAKES_SHOWN = 100;

export function configFileOf(flags: ConfigFlags, env: Environment): string | undefined {
  return flags.config ?? (env.PLIMSOLL_CONFIG === '' ? undefined : env.PLIMSOLL_CONFIG);
}

/** Reads settings that are already in memory. Throws `Mistakes`. */
export function parseConfig(document: unknown, env: Environment = {}, folder = '.'): Config {
  const upstreams = isRecord(document) && isRecord(document.upstreams) ? document.upstreams : {};
  return schema.read(document, { env, folder, upstreams: Object.keys(upstreams) });
}

/** Combines file, environment and flags. The error has a line for each mistake, with its origin. */
export function loadConfig(given: ConfigFlags, env: Environment): Config {
  const flags: ConfigFlags = { 'readiness-target': given.target, ...given };
  const file = configFileOf(flags, env);
  const document = file === undefined ? undefined : readDocument(file);
  const edits = editsOf(flags);

  const originOf = (path: Path): string | undefined => {
    const edit = edits.find((each) => each.path.every((key, index) => key === path[index]));
    if (edit) return edit.flag;
    const override = OVERRIDES.find(({ section, key }) => section === path[0] && key === path[1]);
    if (override && flags[override.flag] !== undefined) {
      return override.flag in given ? `--${override.flag}` : '--target';
    }
    if (override && env[override.variable]) return override.variable;
    const line = document?.lineOf(path);
    return file !== undefined && line ? `${file}:${line}` : file;
  };

  try {
    let value: unknown = document?.value ?? {};
    for (const edit of edits) value = withValue(value, edit.path, edit.value);
    if (isRecord(value)) value = applyLayers(value, env, flags);
    return parseConfig(value, env, dirname(file ?? '.'));
  } catch (error) {
    if (!(error instanceof Mistakes)) throw error;
    const lines = error.list
      .slice(0, MAX_MISTAKES_SHOWN)
      .map(({ path, problem }) =>
        [originOf(path), formatPath(path), problem].filter(Boolean).join(': '),
      );
    const more = error.list.length - lines.length;
    if (more > 0) lines.push(`and ${more} more`);
    throw new PlimsollError('CONFIG', lines.join('\n'));
  }
}
