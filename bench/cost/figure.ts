import { at, percentile, times } from '../support/lists.js';

/** Not counted: they fill the pools and the compiler's caches, or let the last load die down. */
const WARM_UP_ROUNDS = 3;

export interface Plan {
  readonly rounds: number;
  readonly seconds: number;
  /** The commit that the part `release` compares this tree with. */
  readonly against: string;
}

/** One of Plimsoll's figures, which meets its target if it is no higher. */
export interface Figure {
  readonly measure: string;
  readonly value: number;
  readonly unit: string;
  readonly target?: number | undefined;
  /** What a ratio is made of. */
  readonly detail?: string;
}

export function median(values: readonly number[]): number {
  return percentile(values, 50);
}

/** Measures the subjects in turn, round after round, so that a slow spell of the machine hits them all. */
export async function interleave<T, R>(
  subjects: readonly T[],
  rounds: number,
  measure: (subject: T) => Promise<R>,
  warmUps = WARM_UP_ROUNDS,
): Promise<R[][]> {
  const results = times(subjects.length, (): R[] => []);
  for (let round = 0; round < warmUps + rounds; round++)
    for (const [index, subject] of subjects.entries()) results[index]?.push(await measure(subject));
  return results.map((own) => own.slice(warmUps));
}

/**
 * Measures the subjects at the same time, on their one core. Whatever slows the machine then slows them
 * alike, which shows a difference of a few percent that taking turns would drown.
 */
export async function together<T, R>(
  subjects: readonly T[],
  rounds: number,
  measure: (subject: T) => Promise<R>,
): Promise<R[][]> {
  const all = (): Promise<R[]> => Promise.all(subjects.map(measure));
  // Each has only its share of the core to warm up on.
  const [results = []] = await interleave(
    [subjects],
    rounds,
    all,
    subjects.length * WARM_UP_ROUNDS,
  );
  return subjects.map((_, index) => results.map((round) => at(round, index)));
}

export function ratio(
  measure: string,
  [ours = NaN, base = NaN]: readonly number[],
  unit: string,
  target?: number,
): Figure {
  const detail = `${brief(ours)} and ${brief(base)} ${unit}`;
  return { measure, value: ours / base, unit: '×', target, detail };
}

/** Plimsoll's rounds come first, and the peer's at `index`. */
export function beside(
  what: string,
  peer: string,
  cpuUs: readonly number[][],
  index: number,
  target?: number,
): Figure {
  const both = [at(cpuUs, 0), at(cpuUs, index)];
  return ratio(`CPU, ${what}, over ${peer}`, both.map(median), 'µs', target);
}

export function brief(value: number): string {
  return value.toFixed(Math.abs(value) < 10 ? 2 : 0);
}

export function table([head = [], ...rows]: readonly (readonly string[])[]): string {
  const rule = head.map((_, column) => (column === 0 ? '---' : '--:'));
  return [head, rule, ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}
