// Drives the real policy code through many fleets in simulated time. See docs/least-load.md.
import { parseArgs } from 'node:util';
import { table } from '../../src/support/table.js';
import type { Contender } from './contenders.js';
import { SCENARIOS } from './scenarios.js';
import { simulate } from './simulate.js';

const COMPARED: readonly Contender[] = ['paired', 'number', 'silent', 'oracle'];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    requests: { type: 'string', default: '60000' },
    seed: { type: 'string', default: '1' },
  },
});
const unknown = positionals.find((name) => !(name in SCENARIOS));
if (unknown)
  throw new Error(`no scenario "${unknown}"; there are: ${Object.keys(SCENARIOS).join('; ')}`);

const rows = [['p99 over least-conn (failed)', ...COMPARED]];
for (const [name, scenario] of Object.entries(SCENARIOS)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  const run = (contender: Contender): ReturnType<typeof simulate> =>
    simulate(scenario, contender, Number(values.requests), Number(values.seed));
  const peer = await run('least-conn');
  const row = [`${name} (${(100 * peer.failed).toFixed(1)}%)`];
  for (const contender of COMPARED) {
    const { p99, failed } = await run(contender);
    row.push(`${(p99 / peer.p99).toFixed(2)} (${(100 * failed).toFixed(1)}%)`);
  }
  rows.push(row);
}
console.log(table(rows, 1).join('\n'));
