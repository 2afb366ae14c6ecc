import { parseArgs } from 'node:util';
import { readDocument } from '../src/config/document.js';
import { configFileOf } from '../src/config/load.js';
import { addSidecars, removeSidecars } from '../src/inject/index.js';
import { readInput } from '../src/inject/input.js';
import { settingsOf } from '../src/inject/settings.js';
import { codeOf, messageOf, PlimsollError } from '../src/support/errors.js';

const FLAGS = {
  config: { type: 'string', short: 'c' },
  image: { type: 'string' },
  only: { type: 'string', multiple: true },
  wire: { type: 'boolean' },
  remove: { type: 'boolean' },
  'fail-if-none': { type: 'boolean' },
} as const;

export async function inject(args: string[]): Promise<number> {
  const { values, positionals } = parseArgs({ args, options: FLAGS, allowPositionals: true });
  const { config, image, only, wire, remove } = values;
  const [file] = positionals;
  if (file === undefined || positionals.length > 1) {
    throw new PlimsollError('USAGE', 'inject takes one FILE, or - for standard input');
  }
  if (image !== undefined && !/^\w[\w.:/@[\]-]*$/.test(image)) {
    throw new PlimsollError('USAGE', `--image takes a name such as plimsoll:dev, not "${image}"`);
  }

  const configFile = remove ? undefined : configFileOf({ config }, process.env);
  const settings =
    configFile === undefined ? undefined : settingsOf(configFile, readDocument(configFile));
  const source = await readInput(file);
  const { text, notes, count } = remove
    ? removeSidecars(source, only)
    : addSidecars(source, { settings, image, only, wire });

  for (const note of notes) process.stderr.write(`plimsoll: ${note}\n`);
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
