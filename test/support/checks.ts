import { createCheck } from '../../src/checks/index.js';
import { parseConfig } from '../../src/config/load.js';
import { onCleanup } from './cleanup.js';
import { testRuntime } from './runtime.js';

/** A check as the file spells it, on a fake clock: it times out only when `expire` is called. */
export function checkOf(settings, { target, states = [] } = {}) {
  const upstreams = { orders: { service: 'orders' } };
  const [{ subject }] = parseConfig({ upstreams, readiness: { target, checks: [settings] } })
    .readiness.checks;
  const runtime = testRuntime();
  const check = createCheck(subject, runtime, () => states);
  onCleanup(() => Promise.all([check.close(), runtime.clock.advance(1000)]));
  return { run: () => check.run(1000), expire: () => runtime.clock.advance(1000) };
}

export const runCheck = (settings, options?) => checkOf(settings, options).run();
