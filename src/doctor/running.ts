// What only the running sidecar knows: where the app's calls have gone.
import type { Config } from '../config/schema/index.js';
import { AdminClient } from '../observe/admin/client.js';
import type { Runtime } from '../support/runtime.js';
import { TIMEOUT_MS } from './connect.js';
import { warning, type Finding } from './finding.js';

/** Finds nothing if no sidecar answers, since `doctor` is also run before there is one. */
export async function examineRunning(
  { admin, upstreams, readiness }: Config,
  runtime: Runtime,
): Promise<Finding[]> {
  if (upstreams.size === 0 || admin.listen.port === 0) return [];
  // The status waits for a round of readiness checks.
  const signal = AbortSignal.timeout(Math.ceil(readiness.timeout) + TIMEOUT_MS);
  const status = await new AdminClient(admin, runtime).status(signal).catch(() => undefined);
  return (status?.upstreams ?? [])
    .filter(({ name }) => upstreams.has(name))
    .flatMap(({ name, warnings = [] }) =>
      warnings.map(({ text, remedy }) => warning(`upstream ${name}: ${text}`, remedy)),
    );
}
