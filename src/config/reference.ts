// The reference page, written from the schema's own descriptions.
import { OVERRIDES } from './layers.js';
import { schema } from './schema/index.js';
import type { Description } from './shape.js';

const INTRODUCTION = `# Settings

Every setting, generated from the schema by \`npm run docs\`. [Configuration](configuration.md) explains
the file, the flags and the environment.
`;

export function referencePage(): string {
  const overrides = OVERRIDES.map(({ section, key, flag, variable }) =>
    row(`\`${section}.${key}\``, `\`--${flag}\``, `\`${variable}\``),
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
    const link = (inner: Description, suffix: string): string => {
      const kind =
        inner.properties?.type?.enum?.length === 1 ? inner.properties.type.enum[0] : undefined;
      const name = `${path && `${path}.`}${key}${suffix}${kind ? ` of type ${kind}` : ''}`;
      const heading = seen.get(inner.properties) ?? name;
      if (!seen.has(inner.properties)) {
        seen.set(inner.properties, heading);
        nested.push(...sectionsOf(heading, inner, seen));
      }
      const anchor = heading
        .toLowerCase()
        .replaceAll(' ', '-')
        .replace(/[^\w-]/g, '');
      return `[${kind ?? 'a section'}](#${anchor})`;
    };
    const fallback = section.required?.includes(key) ? 'required' : defaultOf(setting);
    return row(`\`${key}\``, formOf(setting, '', link), fallback, setting.description ?? '');
  });
  const table = [row('Key', 'Value', 'Default', 'Meaning'), row('-', '-', '-', '-'), ...rows, ''];
  return [`## ${path ? `\`${path}\`` : 'Top level'}\n`, table.join('\n'), ...nested];
}

function formOf(
  value: Description,
  suffix: string,
  link: (section: Description, suffix: string) => string,
): string {
  const { anyOf, items, properties, additionalProperties, title = '' } = value;
  if (anyOf?.[1]?.items === anyOf?.[0] && anyOf?.[0])
    return `${formOf(anyOf[0], suffix, link)}, or a list`;
  if (anyOf) return anyOf.map((each) => formOf(each, suffix, link)).join(', or ');
  if (items) return `a list; each is ${formOf(items, `${suffix}[]`, link)}`;
  if (properties) return link(value, suffix);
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
