import { POLICIES } from '../../../src/fleet/balance/index.js';
import { withSlowStart } from '../../../src/fleet/balance/slow-start.js';
import { seeded } from '../../support/runtime.js';
import { tableOf } from '../../support/table.js';

const INSTANT = () => ({ ms: 0 });

function ramping(names) {
  const random = seeded(5);
  return tableOf(names, { policy: withSlowStart(POLICIES['least-load'](random), 100_000, random) });
}

test('a new backend gets a growing share, and then its full one', () => {
  const { set, shares, clock } = ramping(['a']);
  clock.tick(100_000);
  set(['a', 'new']);
  for (const share of [0.05 * 0.5, 0.5 * 0.5, 0.5]) {
    expect(shares(4000, INSTANT).new).toBeCloseTo(share, 1);
    clock.tick(50_000);
  }
});

test('so does a recovered one, however idle it says it is', () => {
  const { upstream, backend, shares, clock, report } = ramping(['a', 'b']);
  clock.tick(100_000);
  for (const check of ['unhealthy', 'healthy']) upstream.update(backend('b'), { check }, 'a test');
  report({ a: 5, b: 0 });
  expect(shares(2000, INSTANT).b).toBeLessThan(0.1);
});

test('backends that start together are balanced as usual', () => {
  expect(ramping(['a', 'b']).shares(2000, INSTANT).a).toBeCloseTo(0.5, 1);
});
