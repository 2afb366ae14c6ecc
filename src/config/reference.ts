// The reference page, written from the schema's own descriptions.
import type { Description } from './description.js';
import { OVERRIDES } from './layers.js';
import { schema } from './schema/index.js';

const INTRODUCTION = `# Settings

Every setting, generated from the schema by \`npm run docs\`. [Configuration](configuration.md) explains
the file, the flags and the environment.
`;

export function referencePage(): string {
  const overrides = OVERRIDES.map(({ path, flag, variable }) =>
    row(`\`${path.join('.')}\``, `\`--${flag}\``, `\`${variable}\``),
  );
  return [
    INTRODUCTION,
    ...sectionsOf('', schema.description, new Map()),
    '## Flags and variables\n',
    [row('Setting', 'Flag', 'Variable'), row('-', '-', '-'), ...overrides, ''].join('\n'),
  ].join('\n');
}

/** `seen` maps a section's fields to its heading, so that a shared one is written once. */
function sectionsOf(path: string, section: Description, seen: Map<unknown, string>): string[] {
  const nested: string[] = [];
  const rows = Object.entries(section.properties ?? {}).map(([key, setting]) => {
    const link = (inner: Description, suffix: string): string =>
      linkTo(inner, `${path && `${path}.`}${key}${suffix}`, nested, seen);
    const fallback = section.required?.includes(key) ? 'required' : defaultOf(setting);
    return row(`\`${key}\``, formOf(setting, '', link), fallback, setting.description ?? '');
  });
  const table = [row('Key', 'Value', 'Default', 'Meaning'), row('-', '-', '-', '-'), ...rows, ''];
  if (section.anyOf) {
    const types = section.anyOf.map((each) => linkTo(each, 'check', nested, seen));
    table.push(`The other keys depend on \`type\`: ${types.join(', ')}.\n`);
  }
  return [`## ${path ? `\`${path}\`` : 'Top level'}\n`, table.join('\n'), ...nested];
}

/** Adds the section to `pages` if it has not been written yet. */
function linkTo(
  section: Description,
  path: string,
  pages: string[],
  seen: Map<unknown, string>,
): string {
  const type = section.properties?.type?.enum?.[0];
  const heading = seen.get(section.properties) ?? (type ? `${path}.${type}` : path);
  if (!seen.has(section.properties)) {
    seen.set(section.properties, heading);
    pages.push(...sectionsOf(heading, section, seen));
  }
  return `[${type ?? 'a section'}](#${heading.toLowerCase().replace(/[^\w-]/g, '')})`;
}

function formOf(
  value: Description,
  suffix: string,
  link: (section: Description, suffix: string) => string,
): string {
  const { anyOf, items, properties, additionalProperties, title = '' } = value;
  if (properties?.regex && Object.keys(properties).length === 1) return '`{ regex: … }`';
  if (properties) return link(value, suffix);
  if (anyOf?.[1]?.items === anyOf?.[0] && anyOf?.[0])
    return `${formOf(anyOf[0], suffix, link)}, or a list`;
  if (anyOf) return anyOf.map((each) => formOf(each, suffix, link)).join(', or ');
  if (items) return `a list; each is ${formOf(items, `${suffix}[]`, link)}`;
  if (!additionalProperties) return title.replace(/ such as .*| \(.*/, '');
  return `names; each has ${formOf(additionalProperties, `${suffix}.NAME`, link)}`;
}

function defaultOf({ default: value }: Description): string {
  const text = typeof value === 'string' ? value : (JSON.stringify(value) as string | undefined);
  return text === undefined || text === '{}' || text === '[]' ? '' : `\`${text}\``;
}

function row(...cells: string[]): string {
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}
