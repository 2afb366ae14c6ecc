import type { Environment } from '../support/runtime.js';
import { combine, configFileOf } from './combine.js';
import { readDocument } from './document.js';
import type { ConfigFlags } from './flags.js';
import type { Config } from './schema/index.js';

export { configError, configFileOf, parseConfig } from './combine.js';

/** Reads the file, if one is named, and combines it with the environment and the flags. */
export function loadConfig(flags: ConfigFlags, env: Environment): Config {
  const file = configFileOf(flags, env);
  return combine(flags, env, file === undefined ? undefined : readDocument(file));
}
