import { parseConfigFlags } from '../src/config/flags.js';
import { configFileOf, loadConfig } from '../src/config/load.js';
import { warningsOf } from '../src/config/warnings.js';
import { PlimsollError } from '../src/support/errors.js';

export function validate(args: string[]): number {
  const flags = parseConfigFlags(args);
  if (args.length === 0 && configFileOf(flags, process.env) === undefined) {
    throw new PlimsollError('USAGE', 'nothing to validate: give --config FILE');
  }
  const config = loadConfig(flags, process.env);
  for (const warning of warningsOf(config)) process.stderr.write(`warning: ${warning}\n`);
  const { listeners, upstreams, readiness } = config;
  const counts = [
    count(listeners.length, 'listener'),
    count(upstreams.size, 'upstream'),
    count(readiness.checks.length, 'readiness check'),
  ];
  process.stdout.write(`ok: ${counts.join(', ')}\n`);
  return 0;
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
