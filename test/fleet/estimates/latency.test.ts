// The estimate as an inbound entry keeps it, where it can be read directly.
import { Meter } from '../../../src/pod/report/meter.js';
import { tcpAddress } from '../../../src/wire/net/address.js';
import { seeded } from '../../support/runtime.js';

/** `serve` gives the estimate after each of so many requests, which take `meanMs` ± 50%. */
function serving() {
  const random = seeded();
  let nowMs = 0;
  const meter = new Meter(tcpAddress('app', 1), { now: () => nowMs });
  const open = (forMs) => {
    const lease = meter.lease();
    lease.sent();
    nowMs += forMs;
    return lease;
  };
  const serve = (count, meanMs) =>
    Array.from({ length: count }, () => {
      const lease = open(meanMs * (0.5 + random()));
      lease.answered(200);
      lease.release();
      return meter.queue().serviceMs;
    });
  serve(100, 50);
  return { meter, open, serve };
}

test('chance moves the service time far less than it moves one request', () => {
  const seen = serving().serve(1000, 50);
  const errorMs = seen.reduce((sum, ms) => sum + Math.abs(ms - 50), 0) / seen.length;
  expect(errorMs).toBeLessThan(12.5 / 3);
});

test('it follows a real change within a few requests, in both directions', () => {
  const { serve } = serving();
  expect(serve(4, 250).at(-1)).toBeGreaterThan(125);
  expect(serve(10, 50).at(-1)).toBeLessThan(100);
});

test('an app that is idle after one pause reports its usual time, and after two slow requests a longer one', () => {
  const { serve } = serving();
  const [first, second] = serve(2, 2000);
  expect(first).toBeLessThan(75);
  expect(second).toBeGreaterThan(1000);
});

test.each([
  [60, false],
  [200, true],
])('a request that has been open for %d ms counts: %s', (ms, counts) => {
  const { meter, open } = serving();
  const before = meter.serviceMs;
  open(ms);
  expect(meter.queue().serviceMs).toBeCloseTo(counts ? ms : before);
});

test('where some requests cost far more, a long one is no sign of a change', () => {
  const { meter, open, serve } = serving();
  for (let i = 0; i < 60; i++) serve(1, i % 3 ? 50 : 600);
  open(300);
  expect(meter.queue().serviceMs).toBe(meter.serviceMs);
});
