import { parseArgs } from 'node:util';
import { namesOf, wholeNumber } from '../support/command.js';
import { NAMES } from './contenders/names.js';
import { distinct } from '../support/lists.js';
import type { Timing } from './results.js';
import { SCENARIOS } from './scenarios.js';
import type { Selection } from './trials.js';

export const HELP = `Usage: npm run bench:latency -- [options]

  --scenarios A,B   of ${Object.keys(SCENARIOS).join(', ')} (all)
  --contenders A,B  of ${Object.keys(NAMES).join(', ')}
                    (in each scenario, those that its figures need)
  --seconds N       measured in each run, and twice that under CPU limits (10)
  --warm-up N       seconds before that, not measured (5)
  --seeds 1,2       a run for each, with their requests pooled (1,2,3); also --seed
  --chart FILE      draws the results as SVG
  --json FILE       saves the raw results
  --from FILE,FILE  reports saved results together, and runs nothing`;

export interface Options extends Timing, Selection {
  readonly chart?: string;
  readonly json?: string;
  readonly from?: string;
  readonly help?: boolean;
}

export function parseOptions(args: string[]): Options {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    args,
    options: {
      scenarios: text,
      contenders: text,
      seconds: text,
      'warm-up': text,
      seed: text,
      seeds: text,
      chart: text,
      json: text,
      from: text,
      help: { type: 'boolean' },
    },
  });
  const seeds = (values.seeds ?? values.seed ?? '1,2,3').split(',');
  return {
    ...values,
    scenarios: namesOf(SCENARIOS, 'scenarios', values.scenarios),
    contenders:
      values.contenders === undefined ? undefined : namesOf(NAMES, 'contenders', values.contenders),
    seconds: wholeNumber('seconds', values.seconds ?? '10', 1),
    warmUpSeconds: wholeNumber('warm-up', values['warm-up'] ?? '5', 0),
    seeds: distinct(seeds.map((seed) => wholeNumber('seeds', seed, 0))),
  };
}
