// Drives the real policy code through many fleets in simulated time. See bench/README.md.
import { parseArgs } from 'node:util';
import { table } from '../../src/support/table.js';
import { ablate, ABLATIONS, type Rule } from './ablation.js';
import type { Contender } from './contenders.js';
import { FORMS, isWithin, tryRandomFleet, type Trial } from './harm.js';
import { SCENARIOS, type Scenario } from './scenarios.js';
import { simulate, type Outcome } from './simulate.js';

const COMPARED: readonly Contender[] = ['paired', 'number', 'silent', 'least-requests', 'oracle'];

const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

function named(names: string[]): [string, Scenario][] {
  const unknown = names.find((name) => !(name in SCENARIOS));
  if (unknown)
    throw new Error(`no scenario "${unknown}"; there are: ${Object.keys(SCENARIOS).join('; ')}`);
  return Object.entries(SCENARIOS).filter(([name]) => names.length === 0 || names.includes(name));
}

async function compareNamed(names: string[], requests: number, seed: number): Promise<void> {
  const rows = [['p99 over least-conn (failed)', ...COMPARED]];
  for (const [name, scenario] of named(names)) {
    const peer = await simulate(scenario, 'least-conn', requests, seed);
    const row = [`${name} (${percent(peer.failed)})`];
    for (const contender of COMPARED) {
      const { p99, failed } = await simulate(scenario, contender, requests, seed);
      row.push(`${(p99 / peer.p99).toFixed(2)} (${percent(failed)})`);
    }
    rows.push(row);
  }
  console.log(table(rows, 1).join('\n'));
}

/** What declines and hedges gain, and cost. */
async function compareToOracle(names: string[], requests: number, seed: number): Promise<void> {
  const rows = [['p99 over the oracle', 'no declines', 'paired', 'declines', 'hedged', 'copies']];
  for (const [name, scenario] of named(names)) {
    const run = (contender: Contender): Promise<Outcome> =>
      simulate(scenario, contender, requests, seed);
    const [oracle, plain] = [await run('oracle'), await run('paired, no declines')];
    const [paired, hedged] = [await run('paired'), await run('paired, hedged')];
    const ratio = ({ p99 }: Outcome): string => (p99 / oracle.p99).toFixed(2);
    rows.push([
      name,
      ratio(plain),
      ratio(paired),
      percent(paired.declines),
      ratio(hedged),
      percent(hedged.copies),
    ]);
  }
  console.log(table(rows, 1).join('\n'));
}

/** Prints each fleet that breaks the promise, and fails if the docs do not state how. */
async function compareRandom(count: number, firstSeed: number): Promise<void> {
  const trials: Trial[] = [];
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    const trial = await tryRandomFleet(seed);
    const { worst, limit, exception, scenario } = trial;
    trials.push(trial);
    const isStated = isWithin(worst, limit);
    if (isStated && !exception) continue;
    if (!isStated) process.exitCode = 1;
    const harm = `p99 × ${worst.p99.toFixed(2)}, failures + ${percent(worst.failed)}`;
    console.log(`${seed}: ${harm}: ${isStated ? exception : 'NOT STATED'}`);
    console.log(`  ${JSON.stringify(scenario)}`);
  }
  const kept = trials.filter(({ worst, limit, exception }) => !exception && isWithin(worst, limit));
  console.log(`${kept.length} of ${count} fleets keep the promise. p99 over least-requests:`);
  FORMS.forEach((form, index) => {
    const logs = trials.reduce((sum, { harms }) => sum + Math.log(harms[index]?.p99 ?? NaN), 0);
    console.log(`  ${form}: ${Math.exp(logs / count).toFixed(2)} (geometric mean)`);
  });
}

/** Fails if a rule does not earn its place. */
async function compareWithout(names: string[], requests: number): Promise<void> {
  const all = Object.keys(ABLATIONS) as Rule[];
  const unknown = names.find((name) => !(name in ABLATIONS));
  if (unknown) throw new Error(`no rule "${unknown}"; there are: ${all.join(', ')}`);
  const rows = [['rule', 'fleet', 'reports', 'measure', 'with it', 'without', '']];
  for (const rule of all.filter((each) => names.length === 0 || names.includes(each))) {
    const { fleet, form, measure } = ABLATIONS[rule];
    const { kept, removed, earnsItsPlace } = await ablate(rule, requests);
    const show = (value: number): string =>
      measure === 'failed' ? percent(value) : value.toFixed(2);
    rows.push([
      rule,
      fleet,
      form,
      measure,
      show(kept),
      show(removed),
      earnsItsPlace ? '' : 'NO GAIN',
    ]);
    if (!earnsItsPlace) process.exitCode = 1;
  }
  console.log(table(rows, 4).join('\n'));
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    requests: { type: 'string', default: '60000' },
    seed: { type: 'string', default: '1' },
    random: { type: 'string' },
    oracle: { type: 'boolean' },
    ablate: { type: 'boolean' },
  },
});
if (values.random) await compareRandom(Number(values.random), Number(values.seed));
else if (values.ablate) await compareWithout(positionals, Number(values.requests));
else
  await (values.oracle ? compareToOracle : compareNamed)(
    positionals,
    Number(values.requests),
    Number(values.seed),
  );
