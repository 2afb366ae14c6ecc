import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './command.js';

export const read = (file) => readFileSync(join(ROOT, file), 'utf8');

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));

/** Every fenced block of the docs, those within a list too. */
export const BLOCKS = PAGES.flatMap((page) => {
  const content = read(page);
  return Array.from(content.matchAll(/^( *)```(\w*)\n(.*?)^\1```/gms), (match) => ({
    place: `${page}:${content.slice(0, match.index).split('\n').length}`,
    section: content
      .slice(0, match.index)
      .match(/(?<=^## ).*/gm)
      ?.at(-1),
    language: match[2],
    text: match[3].replaceAll(new RegExp(`^${match[1]}`, 'gm'), ''),
  }));
});

/** YAML that is anything else begins with a comment that says what it is. */
export const CONFIGURATIONS = BLOCKS.filter(
  ({ language, text }) =>
    /^ya?ml$/.test(language) && /^([^#]|# (plimsoll\.yaml|yaml-language-server))/.test(text),
);
