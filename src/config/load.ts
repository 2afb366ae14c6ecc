import type { Environment } from '../support/runtime.js';
import { combine, combineOffline, configFileOf, type Offline } from './combine.js';
import { readDocument } from './document.js';
import type { ConfigFlags } from './flags.js';
import type { Config } from './schema/index.js';

export { configError, configFileOf, parseConfig } from './combine.js';

/** Reads the file, if one is named, and combines it with the environment and the flags. */
export function loadConfig(flags: ConfigFlags, env: Environment): Config {
  const file = configFileOf(flags, env);
  return combine(flags, env, file === undefined ? undefined : readDocument(file));
}

/** The same, but a variable or a file that is missing is no mistake. */
export function readOffline(flags: ConfigFlags, env: Environment): Offline {
  const file = configFileOf(flags, env);
  return combineOffline(flags, env, file === undefined ? undefined : readDocument(file));
}
