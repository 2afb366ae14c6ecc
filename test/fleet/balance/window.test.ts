import { createPolicy } from '../../../src/fleet/balance/index.js';
import { seeded } from '../../support/runtime.js';
import { tableOf } from '../../support/table.js';

const NAMES = Array.from({ length: 1000 }, (_, index) => `pod-${index}`);

function caller(seed) {
  const policy = createPolicy({ policy: 'least-load', slowStart: 0 }, seeded(seed));
  return tableOf(NAMES, { policy });
}

const used = (shares) => NAMES.filter((name) => shares[name] > 0);

test('one caller of a large fleet uses a part of it at a time, and in the end all of it', () => {
  const { shares } = caller(1);

  expect(used(shares(2000)).length).toBeLessThanOrEqual(200 + 40);
  expect(used(shares(12_000, () => ({ ms: 5 }))).length).toBeGreaterThan(990);
});

test('the part grows with the requests in flight, so that they do not pile up', () => {
  const { upstream } = caller(1);

  const held = Array.from({ length: 500 }, () => upstream.lease().backend);

  expect(new Set(held).size).toBeGreaterThan(490);
});

test('many callers together load all backends alike', () => {
  // A lap of this fleet takes 50 s.
  const callers = Array.from({ length: 20 }, (_, seed) =>
    caller(seed + 1).shares(5000, () => ({ ms: 10 })),
  );

  const loads = NAMES.map((name) => 50 * callers.reduce((sum, shares) => sum + shares[name], 0));

  // Picks that were drawn blindly from the whole fleet would lie between 0.7 and 1.3.
  expect(Math.min(...loads)).toBeGreaterThan(0.6);
  expect(Math.max(...loads)).toBeLessThan(1.4);
});

test('callers begin in different parts', () => {
  const parts = Array.from({ length: 40 }, (_, seed) => used(caller(seed + 1).shares(1500)));

  expect(new Set(parts.flat()).size).toBeGreaterThan(990);
});
