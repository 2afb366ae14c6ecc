import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'yaml';
import { parseConfig } from '../src/config/load.js';
import { referencePage } from '../src/config/reference.js';
import { authority } from './support/certificates.js';
import { ROOT } from './support/command.js';

const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));

test('docs/settings.md is what `npm run docs` writes', () => {
  expect(read('docs/settings.md')).toBe(referencePage());
});

test('every configuration example is valid', async () => {
  const { certFile, keyFile } = await (await authority()).issue({});
  const env = { DATABASE_URL: 'postgres://app@db.example/app', REDIS_PASSWORD: 'x', TOKEN: 'x' };
  // Kubernetes manifests begin with a comment that says what they are.
  const examples = PAGES.flatMap((page) => [...read(page).matchAll(/^```yaml\n([^#].*?)^```/gms)]);
  expect(examples.length).toBeGreaterThan(2);
  for (const [, example] of examples) {
    const withFiles = example
      .replace(/\/[\w/-]+\.crt/g, certFile)
      .replace(/\/[\w/-]+\.key/g, keyFile);
    expect(() => parseConfig(parse(withFiles), env)).not.toThrow();
  }
});

test.each(PAGES)('%s links only to files that exist', (page) => {
  const links = [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, link]) => link);
  expect(links.filter((link) => !existsSync(join(ROOT, dirname(page), link)))).toEqual([]);
});
