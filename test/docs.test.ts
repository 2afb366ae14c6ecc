import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { jsonSchema } from '../src/config/json-schema.js';
import { referencePage } from '../src/config/reference.js';
import { ROOT } from './support/command.js';
import { PAGES, read } from './support/docs.js';

test.each([
  ['docs/settings.md', referencePage],
  ['docs/plimsoll.schema.json', jsonSchema],
])('%s is what `npm run docs` writes', (file, write) => {
  expect(read(file)).toBe(write());
});

test.each(PAGES)('%s links only to files that exist', (page) => {
  const links = [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, link]) => link);
  expect(links.filter((link) => !existsSync(join(ROOT, dirname(page), link)))).toEqual([]);
});
