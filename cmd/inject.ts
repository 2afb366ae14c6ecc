import { parseArgs } from 'node:util';
import { readDocument } from '../src/config/document.js';
import { configFileOf } from '../src/config/load.js';
import { parseProvider } from '../src/inject/identity.js';
import { addSidecars, removeSidecars } from '../src/inject/index.js';
import { readInput } from '../src/inject/input.js';
import { settingsOf } from '../src/inject/settings.js';
import { codeOf, messageOf, PlimsollError } from '../src/support/errors.js';

const FLAGS = {
  config: { type: 'string', short: 'c' },
  image: { type: 'string' },
  only: { type: 'string', multiple: true },
  auto: { type: 'boolean' },
  calls: { type: 'string', multiple: true },
  namespace: { type: 'string', short: 'n' },
  identity: { type: 'string' },
  'trust-domain': { type: 'string' },
  'trust-bundle': { type: 'string' },
  wire: { type: 'boolean' },
  remove: { type: 'boolean' },
  'fail-if-none': { type: 'boolean' },
} as const;

export async function inject(args: string[]): Promise<number> {
  const { values, positionals } = parseArgs({ args, options: FLAGS, allowPositionals: true });
  const { config, image, only, wire, auto, calls, namespace, remove } = values;
  if (positionals.length === 0) {
    throw new PlimsollError('USAGE', 'inject takes files or folders, or - for standard input');
  }
  const { identity: provider, 'trust-domain': domain, 'trust-bundle': bundle } = values;
  if (!auto && (calls ?? (namespace !== undefined && provider === undefined))) {
    throw new PlimsollError('USAGE', `--${calls ? 'calls' : 'namespace'} goes with --auto`);
  }
  if (provider === undefined && (domain ?? bundle) !== undefined) {
    throw new PlimsollError(
      'USAGE',
      `--trust-${domain ? 'domain' : 'bundle'} goes with --identity`,
    );
  }
  const identity = provider === undefined ? undefined : parseProvider(provider, domain, bundle);
  if (namespace !== undefined && !/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(namespace)) {
    throw new PlimsollError('USAGE', `--namespace takes a name such as shop, not "${namespace}"`);
  }
  if (image !== undefined && !/^\w[\w.:/@[\]-]*$/.test(image)) {
    throw new PlimsollError('USAGE', `--image takes a name such as plimsoll:dev, not "${image}"`);
  }

  const configFile = remove ? undefined : configFileOf({ config }, process.env);
  const settings =
    configFile === undefined ? undefined : settingsOf(configFile, readDocument(configFile));
  const { source, skipped } = await readInput(positionals);
  const { text, notes, table, count } = remove
    ? removeSidecars(source, only)
    : addSidecars(source, { settings, image, only, wire, auto, calls, namespace, identity });

  if (table?.length) process.stderr.write(`${table.join('\n')}\n\n`);
  for (const note of [...skipped, ...notes]) process.stderr.write(`plimsoll: ${note}\n`);
  if (count === 0 && values['fail-if-none']) {
    process.stderr.write(`plimsoll: no sidecar was ${remove ? 'removed' : 'injected'}\n`);
    return 1;
  }
  await print(text);
  return 0;
}

/** Resolves once the reader has taken all of it, or has gone. */
function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => {
      if (!error || codeOf(error) === 'EPIPE') resolve();
      else reject(new PlimsollError('OUTPUT', `cannot write the output: ${messageOf(error)}`));
    });
  });
}
