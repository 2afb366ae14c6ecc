// Real balancers over simulated model servers. bench/README.md has the method.
import { parseArgs } from 'node:util';
import { MACHINE, namesOf, runCommand, wholeNumber } from '../support/command.js';
import { CONTENDERS, PEERS, type ContenderName } from './contenders.js';
import { PODS, run, type Score } from './run.js';
import { traceIn, WORKLOADS, type Workload } from './workloads.js';

const MANY = 16;

const HELP = `Usage: npm run bench:models -- [options]

  --workloads A,B    of ${Object.keys(WORKLOADS).join(', ')} (all, unless --trace is given)
  --trace FILE       lines of JSON with timestamp, input_length and hash_ids
  --contenders A,B   of ${Object.keys(CONTENDERS).join(', ')} (all)
  --balancers A,B    how many of each (1,${MANY} of a peer, and ${MANY} of Plimsoll)
  --warm-up N        seconds before the measurement (8)
  --seconds N        of the measurement (16)
  --seed N           (1)`;

interface Result extends Score {
  readonly name: ContenderName;
  readonly balancers: number;
}

/** Those that the results are enough for. */
function targetsOf({ isShared }: Workload, results: readonly Result[]): string[] {
  const of = (count: number, is: (name: string) => boolean): Result[] =>
    results.filter(({ name, balancers }) => balancers === count && is(name));
  const [ours] = of(MANY, (name) => name === 'affinity');
  if (!ours) return [];
  const [single = [], many = []] = [1, MANY].map((count) => of(count, (name) => name in PEERS));
  const p90Over = (others: Result[]): number =>
    ours.p90Ms / Math.min(...others.map(({ p90Ms }) => p90Ms));
  const hitsOver = ours.hits / Math.max(0, ...single.map(({ hits }) => hits));
  const leastLoad = of(MANY, (name) => name === 'least-load');
  const rows = isShared
    ? ([
        ["hits over the best single router's", hitsOver, '≥', 0.9],
        ["p90 over the best single router's", p90Over(single), '≤', 1.15],
        [`p90 over the best peer's with ${MANY}`, p90Over(many), '≤', 0.6],
      ] as const)
    : ([["p90 over least-load's", p90Over(leastLoad), '≤', 1.1]] as const);
  return rows
    .filter(([, ratio]) => ratio > 0 && ratio < Infinity)
    .map(([what, ratio, sign, target]) => {
      const isMet = sign === '≥' ? ratio >= target : ratio <= target;
      return `${what}: ${ratio.toFixed(2)} (${sign} ${target}: ${isMet ? 'met' : 'missed'})`;
    });
}

await runCommand(async (args) => {
  const text = { type: 'string' } as const;
  const options = {
    workloads: text,
    trace: text,
    contenders: text,
    balancers: text,
    'warm-up': { ...text, default: '8' },
    seconds: { ...text, default: '16' },
    seed: { ...text, default: '1' },
    help: { type: 'boolean' },
  } as const;
  const { values } = parseArgs({ args, options });
  if (values.help) return console.log(HELP);
  const plan = {
    warmUpMs: 1000 * wholeNumber('warm-up', values['warm-up'], 0),
    durationMs: 1000 * wholeNumber('seconds', values.seconds, 1),
    seed: wholeNumber('seed', values.seed, 0),
  };
  const counts = values.balancers?.split(',').map((each) => wholeNumber('balancers', each, 1));
  const names =
    values.trace && !values.workloads ? [] : namesOf(WORKLOADS, 'workloads', values.workloads);
  const workloads = new Map<string, Workload>(names.map((name) => [name, WORKLOADS[name]]));
  if (values.trace) workloads.set('trace', traceIn(values.trace));

  for (const [title, workload] of workloads) {
    console.log(`\n| ${title} | Balancers | Hits | p50 | p90 | Failed |\n|-|-:|-:|-:|-:|-:|`);
    const results: Result[] = [];
    for (const name of namesOf(CONTENDERS, 'contenders', values.contenders))
      for (const balancers of counts ?? (name in PEERS ? [1, MANY] : [MANY])) {
        const score = await run(workload, CONTENDERS[name], balancers, plan);
        results.push({ ...score, name, balancers });
        const times = [score.p50Ms, score.p90Ms].map((ms) => `${ms.toFixed(0)} ms`);
        const cells = [name, balancers, `${(100 * score.hits).toFixed(1)}%`, ...times];
        console.log(`| ${[...cells, score.failures].join(' | ')} |`);
      }
    console.log(['', ...targetsOf(workload, results)].join('\n'));
  }
  console.log(`\n${PODS} pods, seed ${plan.seed}; ${MACHINE}.`);
});
