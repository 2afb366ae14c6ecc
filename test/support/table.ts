import { createPolicy } from '../../src/fleet/balance/index.js';
import { parseAddress } from '../../src/wire/net/address.js';
import { Upstream } from '../../src/fleet/table/upstream.js';
import { testRuntime } from './runtime.js';

export const endpoint = (name, weight = 1) => ({ address: parseAddress(`${name}:80`), weight });

export const avoiding = (...tried) => ({ tried, unreachable: [] });

/** An upstream on a fake clock, with backends that are only names and are never dialled. */
export function tableOf(names, { policy = 'least-load', fallback, ...options } = {}) {
  const runtime = testRuntime();
  const upstream = new Upstream(
    'orders',
    {
      policy: policy.pick
        ? policy
        : createPolicy({ policy, slowStart: 0, ...options }, runtime.random, options.here),
      fallback: fallback && endpoint(fallback).address,
      ...options,
    },
    runtime.clock,
  );
  const set = (wanted) =>
    upstream.reconcile(wanted.map((each) => (each.address ? each : endpoint(each))));
  const backend = (name) => upstream.backends.find(({ address }) => address.host === name);
  const report = (loads, refreshMs = 1e9) => {
    for (const [name, value] of Object.entries(loads)) {
      upstream.report(backend(name), value.queue ? value : { value }, refreshMs);
    }
  };
  /** Sends requests one at a time, and gives each backend's share. */
  const shares = (count = 3000, answer = () => ({ ms: 1, status: 200 })) => {
    const counts = {};
    for (let i = 0; i < count; i++) {
      const lease = upstream.lease();
      const name = lease.backend.address.host;
      const { ms = 1, status = 200 } = answer(name);
      counts[name] = (counts[name] ?? 0) + 1;
      lease.sent();
      runtime.clock.tick(ms);
      lease.answered(status);
      lease.release();
    }
    return new Proxy(counts, { get: (all, name) => (all[name] ?? 0) / count });
  };
  set(names);
  return { ...runtime, runtime, upstream, set, backend, report, shares };
}
