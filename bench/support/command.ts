// What the benchmarks' command lines share.
import { availableParallelism, constants, cpus } from 'node:os';
import { messageOf } from '../../src/support/errors.js';
import { distinct } from './lists.js';

export const MACHINE = `${availableParallelism()} × ${cpus()[0]?.model ?? 'CPU'}, Node ${process.version}`;

export async function runCommand(main: (args: string[]) => Promise<void>): Promise<void> {
  // A signal's default action would skip the exit handlers that stop the children.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
  try {
    await main(process.argv.slice(2));
  } catch (error) {
    console.error(messageOf(error));
    process.exitCode = 1;
  }
}

export function namesOf<T extends string>(
  table: Record<T, unknown>,
  option: string,
  list?: string,
): T[] {
  const known = Object.keys(table);
  const names = list?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) return distinct(names) as T[];
  throw new Error(`--${option}: "${unknown}" is not one of ${known.join(', ')}`);
}

export function wholeNumber(option: string, text: string, least: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new Error(`--${option}: "${text}" is not a whole number from ${least}`);
}
