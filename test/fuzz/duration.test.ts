import fc from 'fast-check';
import { parseDuration } from '../../src/config/formats.js';
import { formatDuration } from '../../src/support/clock.js';
import { damaged, holds } from './support.js';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const LONGEST_MS = 500 * UNIT_MS.h;

const parts = fc.array(fc.tuple(fc.nat(60_000), fc.constantFrom(...Object.keys(UNIT_MS))), {
  minLength: 1,
  maxLength: 4,
});
const spell = (some) => some.map(([hundredths, unit]) => `${hundredths / 100}${unit}`).join('');

holds('a duration is the sum of its parts, up to 500h', [parts], (some) => {
  const ms = some.reduce((sum, [hundredths, unit]) => sum + hundredths * UNIT_MS[unit], 0) / 100;
  if (ms > LONGEST_MS) expect(parseDuration(spell(some))).toBeUndefined();
  else expect(Math.abs(parseDuration(spell(some)) - ms)).toBeLessThan(0.501);
});

holds(
  'a duration that is read has a unit for each number, and fits a timer',
  [damaged(parts.map(spell), '-+. \ne9wSm')],
  (text) => {
    const ms = parseDuration(text);
    if (ms === undefined) return;
    expect(
      text.split(/ms|s|m|h|d/).map((amount) => /^\d[\d.]*$/.test(amount) && Number(amount) >= 0),
    ).toEqual([...text.match(/ms|s|m|h|d/g).map(() => true), false]);
    expect(text).toMatch(/[smhd]$/);
    expect(Number.isInteger(ms) && ms >= 0 && ms < 2 ** 31).toBe(true);
  },
);

holds(
  'a duration in a message can be pasted into the configuration',
  [fc.nat(LONGEST_MS / 100), fc.constantFrom(1, 100)],
  (count, stepMs) => {
    expect(parseDuration(formatDuration(count * stepMs))).toBe(count * stepMs);
  },
);
