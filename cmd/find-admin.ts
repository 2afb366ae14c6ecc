import type { AdminAccess } from '../src/observe/admin/guard.js';
import type { ConfigFlags } from '../src/config/flags.js';
import { configFileOf, loadConfig } from '../src/config/load.js';
import { codeOf, PlimsollError } from '../src/support/errors.js';
import { parseListenAddress } from '../src/wire/net/address.js';

/** `admin` is the flag of that name, which takes the place of the configured address. */
export function findAdmin(flags: ConfigFlags, admin?: string): AdminAccess {
  if (admin === undefined) return configured(flags);
  const listen = parseListenAddress(admin.replace(/^http:\/\/|\/$/g, ''));
  if (!listen?.port) throw new PlimsollError('USAGE', `--admin takes HOST:PORT, not "${admin}"`);
  return { ...configured(flags), listen };
}

/**
 * The admin port of the sidecar that runs with this configuration. A sidecar runs on when its file
 * is spoiled, and is then more worth reaching than ever, so such a file is passed over.
 */
function configured(flags: ConfigFlags): AdminAccess {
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
