import { parseConfig } from '../../src/config/load.js';
import { Ejector } from '../../src/fleet/health/ejector.js';
import { tableOf } from './table.js';

export const get = (target, more = {}) => ({
  tried: [],
  unreachable: [],
  request: { method: 'GET', target },
  ...more,
});

/**
 * Sends a request every `everyMs` of a table's fake time, whether or not the last has ended, and gives
 * each backend's share. `answer(name, claim)` gives the `ms` and `status`, or `'expired'` for a status.
 */
export function traffic({ upstream, clock }, plan, answer) {
  const { count = 1000, everyMs = 10, claim = () => get('/') } = plan;
  const counts = {};
  const open = [];
  const endUntil = (untilMs) => {
    while (open.length > 0 && open[0].atMs <= untilMs) {
      const { lease, atMs, status } = open.shift();
      clock.tick(atMs - clock.now());
      if (status === 'expired') lease.expire();
      else lease.answered(status);
      lease.release();
    }
  };
  for (let i = 0; i < count; i++) {
    const nextMs = clock.now() + everyMs;
    const asked = claim(i);
    const lease = upstream.lease(asked);
    const name = lease.backend.address.host;
    const { ms, status = 200 } = answer(name, asked);
    counts[name] = (counts[name] ?? 0) + 1;
    lease.sent();
    open.push({ lease, status, atMs: clock.now() + ms });
    open.sort((a, b) => a.atMs - b.atMs);
    endUntil(nextMs);
    clock.tick(nextMs - clock.now());
  }
  endUntil(Infinity);
  return new Proxy(counts, { get: (all, name) => (all[name] ?? 0) / count });
}

/** A table with passive ejection. `ejections` names each backend that has ever been out. */
export function ejectingTable(names, { passive = {}, ...options } = {}) {
  const table = tableOf([], options);
  const { upstreams } = parseConfig({ upstreams: { a: { service: 'a', passive } } });
  new Ejector(table.upstream, upstreams.get('a').passive, table.clock);
  const ejections = [];
  table.upstream.on('state', ({ state, address }) => {
    if (state === 'ejected') ejections.push(address.host);
  });
  table.set(names);
  const ejected = () =>
    table.upstream.backends
      .filter(({ state }) => state === 'ejected')
      .map(({ address }) => address.host);
  return { ...table, ejections, ejected };
}
