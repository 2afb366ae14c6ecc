import { Patience } from '../../../src/fleet/table/patience.js';

function hearing(waits) {
  const patience = new Patience();
  for (const waitMs of waits) patience.hear(waitMs);
  return patience;
}

test('the usual waits are accepted, and the longest are not', () => {
  const accepted = hearing([50, 50, 50, 50, 75, 75, 75, 75, 200, 400]).acceptedMs;
  expect(accepted).toBeGreaterThan(75);
  expect(accepted).toBeLessThan(200);
});

test('where all waits have grown alike, the accepted one follows', () => {
  const patience = hearing([
    ...Array(100).fill(50),
    ...Array.from({ length: 100 }, (_, i) => 950 + i),
  ]);
  expect(patience.acceptedMs).toBeGreaterThan(1049);
});

test('the gain has to be several round trips', () => {
  const patience = hearing([10]);
  for (let i = 0; i < 100; i++) patience.wasDeclined(20);
  expect(patience.acceptedMs).toBeGreaterThan(10 + 2 * 20);
});

test('declining dies down while it is in vain, and comes back', () => {
  const patience = new Patience();
  function shareOf(count, isFutile) {
    let allowed = 0;
    for (let i = 0; i < count; i++) {
      if (!patience.allowsDeclines()) continue;
      allowed++;
      if (isFutile) patience.wasFutile();
    }
    return allowed / count;
  }
  expect(shareOf(100, false)).toBe(1);
  shareOf(200, true);
  expect(shareOf(1000, true)).toBeLessThan(0.05);
  shareOf(400, false);
  expect(shareOf(100, false)).toBe(1);
});
