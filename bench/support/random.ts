import { createHash } from 'node:crypto';
import type { Random } from '../../src/support/clock.js';

/** The same numbers for the same seed and purpose, and unrelated ones for any other. */
export function seeded(seed: number, purpose: string): Random {
  let count = 0;
  return () =>
    createHash('sha256').update(`${seed} ${purpose} ${count++}`).digest().readUIntBE(0, 6) /
    2 ** 48;
}

export function pick<T>(items: readonly T[], random: Random): T {
  return items[Math.floor(random() * items.length)] as T;
}

export function shuffled<T>(items: readonly T[], random: Random): T[] {
  return items
    .map((item) => ({ item, key: random() }))
    .sort((a, b) => a.key - b.key)
    .map(({ item }) => item);
}
