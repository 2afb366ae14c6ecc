import { parseCommandFlags } from '../src/config/flags.js';
import { configFileOf, readConfig } from '../src/config/load.js';
import { whereKnown } from '../src/config/partial-values.js';
import { printConfig } from '../src/config/print.js';
import type { Config } from '../src/config/schema/index.js';
import { warningsOf } from '../src/config/warnings/index.js';
import { count } from '../src/observe/status/words.js';
import { messageOf, PlimsollError } from '../src/support/errors.js';
import { Svid } from '../src/wire/net/svid.js';

const { stdout, stderr, env } = process;

export function validate(args: string[]): number {
  const { flags, switches } = parseCommandFlags(args, ['strict', 'offline', 'print']);
  if (args.length === switches.size && configFileOf(flags, env) === undefined) {
    throw new PlimsollError('USAGE', 'nothing to validate: give --config FILE');
  }
  const { config, written, lacking } = readConfig(flags, env, { mayLack: switches.has('offline') });
  const warnings = [...warningsOf(config), ...(switches.has('offline') ? [] : onIdentity(config))];
  for (const line of lacking) stderr.write(`not checked: ${line}\n`);
  for (const warning of warnings) stderr.write(`warning: ${warning}\n`);
  if (switches.has('strict') && warnings.length > 0)
    throw new PlimsollError(
      'CONFIG',
      `${count(warnings.length, 'warning')}, and --strict allows none`,
    );

  const counts = [
    whereKnown(() => count(config.listeners.length, 'listener')),
    whereKnown(() => count(config.upstreams.size, 'upstream')),
    whereKnown(() => count(config.readiness.checks.length, 'readiness check')),
    whereKnown(() => config.inbound.length > 0 && count(config.inbound.length, 'inbound port')),
  ];
  stdout.write(
    switches.has('print')
      ? printConfig(written, config, env)
      : `ok: ${counts.filter(Boolean).join(', ')}\n`,
  );
  return 0;
}

/** Its files may come after the start, so their faults are no mistakes. */
function onIdentity({ identity }: Config): string[] {
  try {
    if (identity) Svid.load(identity);
    return [];
  } catch (error) {
    return [`the pod would not be ready, for want of an identity: ${messageOf(error)}`];
  }
}
