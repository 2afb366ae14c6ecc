import { AcceptedWait } from '../../../src/fleet/table/accepted-wait.js';
import { seeded } from '../../support/runtime.js';

/** Offers so many requests to pods with these waits, and gives the share that is declined. */
function offer(accepted, count, waitMs, roundTripMs = 1) {
  let declined = 0;
  for (let i = 0; i < count; i++) {
    accepted.offered();
    if (waitMs() <= accepted.ms) continue;
    accepted.declined(roundTripMs);
    declined++;
  }
  return declined / count;
}

test.each([
  ['short', 50],
  ['grown alike', 5000],
])('where waits are %s, only the longest quarter is declined', (_name, leastMs) => {
  const [accepted, random] = [new AcceptedWait({ reportedMs: 50 }), seeded()];
  const waitMs = () => leastMs * (1 + 2 * random());
  offer(accepted, 1000, waitMs);
  expect(offer(accepted, 5000, waitMs)).toBeLessThanOrEqual(0.25);
  expect(accepted.ms / leastMs).toBeGreaterThan(2.2);
  expect(accepted.ms / leastMs).toBeLessThan(2.8);
});

test('one service time is always accepted', () => {
  expect(offer(new AcceptedWait({ reportedMs: 50 }), 5000, () => 50)).toBe(0);
});

test('so is a wait that the round trip of a decline would make up for', () => {
  const accepted = new AcceptedWait({ reportedMs: 10 });
  offer(accepted, 200, () => 1000, 20);
  offer(accepted, 5000, () => 10);
  expect(offer(accepted, 1000, () => 30)).toBe(0);
  expect(offer(accepted, 1, () => 40)).toBe(1);
});
