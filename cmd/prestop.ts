import { announceStop } from '../src/admin/client.js';
import { parseConfigFlags } from '../src/config/flags.js';
import { loadConfig } from '../src/config/load.js';
import { messageOf } from '../src/support/errors.js';
import { QUIET_RUNTIME } from '../src/support/runtime.js';

/** The hook spends the pod's grace period, so a sidecar that hangs is not waited for. */
const TIMEOUT_MS = 5000;

export async function prestop(args: string[]): Promise<number> {
  const { admin } = loadConfig(parseConfigFlags(args), process.env);
  try {
    await announceStop(admin.listen, AbortSignal.timeout(TIMEOUT_MS), QUIET_RUNTIME);
    return 0;
  } catch (error) {
    process.stderr.write(`plimsoll: ${messageOf(error)}\n`);
    return 1;
  }
}
