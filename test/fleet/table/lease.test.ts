import { Backend, FleetStats, UNCHECKED } from '../../../src/fleet/table/backend.js';
import { Lease } from '../../../src/fleet/table/lease.js';
import { tcpAddress } from '../../../src/wire/net/address.js';

test.each([
  ['was cancelled', () => undefined, 30],
  ['lost to its copy', (lease) => lease.lose(), 60],
])('a try that %s after 30 ms teaches its own kind of latency', (_, mark, latencyMs) => {
  let nowMs = 0;
  const learn = jest.fn();
  const backend = new Backend(
    { address: tcpAddress('pod', 1), weight: 1 },
    UNCHECKED,
    new FleetStats(),
  );
  const lease = new Lease(backend, { learn, release: jest.fn() }, { now: () => nowMs });
  lease.sent();
  nowMs = 30;
  mark(lease);
  lease.release();
  expect(learn).toHaveBeenCalledTimes(1);
  expect(lease).toMatchObject({ latencyMs, failure: undefined });
});
