import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { jsonSchema } from '../src/config/json-schema.js';
import { referencePage } from '../src/config/reference.js';
import { ROOT } from './support/command.js';
import { PAGES, read } from './support/docs.js';

test.each([
  ['docs/reference/settings.md', referencePage],
  ['docs/plimsoll.schema.json', jsonSchema],
])('%s is what `npm run docs` writes', (file, write) => {
  expect(read(file)).toBe(write());
});

test.each(PAGES)('%s links only to files that exist', (page) => {
  const links = [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, link]) => link);
  expect(links.filter((link) => !existsSync(join(ROOT, dirname(page), link)))).toEqual([]);
});

/** As GitHub makes them of the headings. */
const anchorsOf = (page) =>
  Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each([
  ...PAGES,
  'CONTRIBUTING.md',
  'bench/README.md',
  'bench/soak/README.md',
  'monitoring/alerts.yaml',
])('%s links only to headings that exist', (page) => {
  const links = [...read(page).matchAll(/(\]\(|runbook_url: )([\w./-]+\.md)?#([\w-]+)/g)];
  const isDead = ([, kind, file, anchor]) =>
    !anchorsOf(file ? join(kind === '](' ? dirname(page) : '', file) : page).includes(anchor);
  expect(links.filter(isDead).map(([link]) => link)).toEqual([]);
});

test('each alert has a link to its symptom', () => {
  const alerts = read('monitoring/alerts.yaml');
  expect(alerts.match(/^ +runbook_url: /gm)).toHaveLength(alerts.match(/- alert: /g).length);
});
