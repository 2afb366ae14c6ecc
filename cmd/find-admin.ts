import type { AdminAccess } from '../src/observe/admin/guard.js';
import type { ConfigFlags } from '../src/config/flags.js';
import { configFileOf, loadConfig } from '../src/config/load.js';
import { codeOf } from '../src/support/errors.js';

/**
 * The admin port of the sidecar that runs with this configuration. A sidecar runs on when its file
 * is spoiled, and is then more worth reaching than ever, so such a file is passed over.
 */
export function findAdmin(flags: ConfigFlags): AdminAccess {
  try {
    return loadConfig(flags, process.env).admin;
  } catch (error) {
    const file = configFileOf(flags, process.env);
    if (codeOf(error) !== 'CONFIG' || file === undefined) throw error;
    process.stderr.write(`plimsoll: ${file} cannot be used; looking for the sidecar without it\n`);
    return loadConfig({ ...flags, config: undefined }, { ...process.env, PLIMSOLL_CONFIG: '' })
      .admin;
  }
}
