import { parseArgs } from 'node:util';
import { parseDuration } from '../../src/config/formats.js';
import { wholeNumber } from '../support/command.js';

export const HELP = `Usage: npm run soak -- [options]

  --duration TIME  no round begins after this, but there are at least two (10m)
  --seed N         decides the requests, the faults and the configurations (1)
  --preload FILE   a module to load into the sidecar, as to plant a fault`;

export interface Options {
  readonly durationMs: number;
  readonly seed: number;
  readonly preload?: string;
  readonly help?: boolean;
}

export function parseOptions(args: string[]): Options {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    args,
    options: { duration: text, seed: text, preload: text, help: { type: 'boolean' } },
  });
  const { duration = '10m', seed = '1', ...rest } = values;
  const durationMs = parseDuration(duration);
  if (durationMs === undefined)
    throw new Error(`--duration: "${duration}" is not a time such as 30s or 1h`);
  return { ...rest, durationMs, seed: wholeNumber('seed', seed, 0) };
}
