import type { Environment } from '../support/runtime.js';
import { combineSources, configFileOf, type LoadedConfig } from './combine.js';
import { readDocument } from './document.js';
import type { ConfigFlags } from './flags.js';
import type { Config } from './schema/index.js';

export { configError, configFileOf, parseConfig } from './combine.js';

/** Reads the file, if one is named, and combines it with the environment and the flags. */
export function loadConfig(flags: ConfigFlags, env: Environment): Config {
  return readConfig(flags, env, { mayLack: false }).config;
}

/** Like `loadConfig`, but also returns what was written. See `combineSources` for `mayLack`. */
export function readConfig(
  flags: ConfigFlags,
  env: Environment,
  { mayLack }: { mayLack: boolean },
): LoadedConfig {
  const file = configFileOf(flags, env);
  return combineSources(flags, env, file === undefined ? undefined : readDocument(file), mayLack);
}
