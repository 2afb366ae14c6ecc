import { ablate } from '../../../bench/simulation/ablation.js';
import { TUNING } from '../../../src/fleet/estimates/tuning.js';

test('ablation finds what a rule gains, and puts the rule back', async () => {
  const before = { ...TUNING };
  const { kept, removed, earnsItsPlace } = await ablate('mostStrikes', 10_000);
  expect(kept).toBeLessThan(0.02);
  expect(removed).toBeGreaterThan(10 * kept);
  expect(removed).toBeGreaterThan(0.08);
  expect(earnsItsPlace).toBe(true);
  expect(TUNING).toEqual(before);
}, 300_000);
