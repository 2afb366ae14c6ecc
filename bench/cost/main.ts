import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { MACHINE, namesOf, runCommand, wholeNumber } from '../support/command.js';
import { Stage } from '../support/stage.js';
import { cache } from './cache.js';
import { dispatcher } from './dispatcher.js';
import { brief, table, type Figure } from './figure.js';
import { fleet, idle, slices } from './fleet.js';
import { growth } from './growth.js';
import { grpc } from './grpc.js';
import { mtls } from './mtls.js';
import { bodies } from './payloads.js';
import { peers } from './peers.js';
import { CORES } from './process.js';
import { prompts } from './prompts.js';
import { release } from './release.js';
import { start } from './start.js';

const PARTS = {
  peers,
  bodies,
  grpc,
  cache,
  dispatcher,
  idle,
  start,
  fleet,
  slices,
  growth,
  mtls,
  prompts,
  release,
};

const LAST_RELEASE = '3384089';

const HELP = `Usage: npm run bench:cost -- [options]

  --parts A,B       of ${Object.keys(PARTS).join(', ')} (all)
  --rounds N        of each measurement, interleaved; the median counts (15)
  --seconds N       of saturation in each round (2)
  --against COMMIT  what the part release compares this tree with (${LAST_RELEASE})`;

function row({ measure, value, unit, target, detail }: Figure): string[] {
  const result = `${brief(value)}${unit}${detail ? ` (${detail})` : ''}`;
  if (target === undefined) return [measure, result, '', ''];
  return [measure, result, `≤ ${Number(brief(target))}`, value <= target ? 'met' : 'missed'];
}

await runCommand(async (args) => {
  const text = { type: 'string' } as const;
  const options = {
    parts: text,
    rounds: text,
    seconds: text,
    against: text,
    help: { type: 'boolean' },
  } as const;
  const { values } = parseArgs({ args, options });
  if (values.help) return console.log(HELP);
  const plan = {
    rounds: wholeNumber('rounds', values.rounds ?? '15', 1),
    seconds: wholeNumber('seconds', values.seconds ?? '2', 1),
    against: values.against ?? LAST_RELEASE,
  };
  execFileSync('taskset', ['-a', '-p', '-c', CORES.rest, String(process.pid)]);

  const figures: Figure[] = [];
  for (const name of namesOf(PARTS, 'parts', values.parts)) {
    console.error(`measuring: ${name}`);
    const stage = new Stage();
    figures.push(...(await PARTS[name](stage, plan).finally(() => stage.close())));
  }
  console.log(table([['Measure', 'Result', 'Target', ''], ...figures.map(row)]));
  console.log(`\n${plan.rounds} rounds of ${plan.seconds} s; ${MACHINE}.`);
});
