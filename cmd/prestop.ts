import { AdminClient } from '../src/observe/admin/client.js';
import { parseConfigFlags } from '../src/config/flags.js';
import { messageOf } from '../src/support/errors.js';
import { QUIET_RUNTIME } from '../src/support/runtime.js';
import { findAdmin } from './find-admin.js';

/** The hook spends the pod's grace period, so a sidecar that hangs is not waited for. */
const TIMEOUT_MS = 5000;

export async function prestop(args: string[]): Promise<number> {
  const { admin, ...flags } = parseConfigFlags(args, { more: ['admin'] });
  const client = new AdminClient(findAdmin(flags, admin as string | undefined), QUIET_RUNTIME);
  try {
    await client.announceStop(AbortSignal.timeout(TIMEOUT_MS));
    return 0;
  } catch (error) {
    process.stderr.write(`plimsoll: ${messageOf(error)}\n`);
    return 1;
  }
}
