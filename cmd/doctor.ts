import { parseConfigFlags } from '../src/config/flags.js';
import { configFileOf, readConfig } from '../src/config/load.js';
import { examine } from '../src/doctor/index.js';
import { count } from '../src/observe/status/words.js';
import { harmless } from '../src/observe/status/terminal.js';
import { PlimsollError } from '../src/support/errors.js';
import { QUIET_RUNTIME } from '../src/support/runtime.js';

const MARKS = { ok: 'ok  ', warning: 'warn', failure: 'FAIL' };

export async function doctor(args: string[]): Promise<number> {
  const flags = parseConfigFlags(args);
  if (args.length === 0 && configFileOf(flags, process.env) === undefined)
    throw new PlimsollError('USAGE', 'nothing to examine: give --config FILE');

  const read = readConfig(flags, process.env, { mayLack: true });
  const findings = await examine(read, process.env, QUIET_RUNTIME);
  const lines = findings.flatMap(({ result, text, remedy }) => [
    `${MARKS[result]}  ${text}`,
    ...(remedy ? [`      To mend it: ${remedy}`] : []),
  ]);
  const tally = (result: string): number => findings.filter((it) => it.result === result).length;
  lines.push('', `${count(tally('failure'), 'failure')}, ${count(tally('warning'), 'warning')}`);
  process.stdout.write(`${lines.map(harmless).join('\n')}\n`);
  return tally('failure') > 0 ? 1 : 0;
}
