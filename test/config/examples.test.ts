import { dirname } from 'node:path';
import { parse } from 'yaml';
import { parseConfigFlags } from '../../src/config/flags.js';
import { loadConfig } from '../../src/config/load.js';
import { schema } from '../../src/config/schema/index.js';
import { authority } from '../support/certificates.js';
import { BLOCKS, CONFIGURATIONS } from '../support/docs.js';
import { load, mistakes } from './support.js';

const MISTAKEN = BLOCKS.findIndex(({ text }) => text.startsWith('# With three mistakes'));

/** The lines that run the sidecar on flags alone. */
const COMMANDS = BLOCKS.filter(({ language }) => language === 'sh')
  .flatMap(({ text }) => text.replaceAll('\\\n', '').split('\n'))
  .flatMap((line) => /^plimsoll (?:run )?(--[^#|&]*)/.exec(line)?.[1].trim() ?? [])
  .filter((flags) => !/--(config|help|version)|\$/.test(flags));

test('the examples are found', () => {
  expect(CONFIGURATIONS.length).toBeGreaterThan(10);
  expect(COMMANDS.length).toBeGreaterThan(1);
});

describe('with the files and variables that it names', () => {
  let files;
  beforeEach(async () => {
    files = await (await authority()).issue({});
  });

  test.each(CONFIGURATIONS)('the example at $place is valid', ({ text }) => {
    const env = Object.fromEntries(
      Array.from(text.matchAll(/\$\{(\w+)\}/g), ([, name]) => [
        name,
        name === 'DATABASE_URL' ? 'postgres://app@db.example/app' : 'x',
      ]),
    );
    const withFiles = text
      .replace(/\/[\w/-]+\.crt/g, files.certFile)
      .replace(/\/[\w/-]+\.key/g, files.keyFile)
      .replace(/\/etc\/auth\/\w+|\/srv\/www\/\w+\.html/g, files.keyFile)
      .replaceAll('/srv/www', dirname(files.keyFile));
    expect(() => load(withFiles, {}, env)).not.toThrow();
  });
});

test.each(COMMANDS)('plimsoll %s is valid', (flags) => {
  const args = flags.split(/\s+/).map((word) => word.replace(/^(['"])(.*)\1$/, '$2'));
  expect(() => loadConfig(parseConfigFlags(args), {})).not.toThrow();
});

test('no example escapes by its comment or its language', () => {
  const isConfiguration = ({ text }) => {
    const keys = Object.keys(parse(text, { logLevel: 'silent' }) ?? {});
    return keys.length > 0 && keys.every((key) => key in schema.description.properties);
  };
  const others = BLOCKS.filter(({ language }) => /^(ya?ml|json)$/.test(language))
    .filter((block) => !CONFIGURATIONS.includes(block) && block !== BLOCKS[MISTAKEN])
    // The chart's tests render the first, and the second is no YAML until it is rendered.
    .filter(({ text }) => !text.startsWith('# values.yaml') && !text.includes('{{'));
  expect(others.filter(isConfiguration)).toEqual([]);
});

test('the example of mistakes gives the lines shown', () => {
  const [file, shown] = BLOCKS.slice(MISTAKEN);
  expect(`${mistakes(file.text).replace(/^/gm, 'plimsoll: ')}\n`).toBe(shown.text);
});
