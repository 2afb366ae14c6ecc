import type { YAMLError } from 'yaml';

/** What is wrong with a line that cannot be parsed, by how it looks. The first that fits is told. */
const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^```/, 'this is a Markdown fence; keep only the lines inside it'],
  [/^(<{7}|={7}|>{7})/, 'this is the marker of a merge conflict; resolve it'],
  [/^\s*\/[/*]/, 'a comment starts with #, not with // or /*'],
  [/\u00a0/, 'this line has a no-break space; use an ordinary one'],
  [/[[{,]\s*([\w-]+: +)?[^\s"',]*\$\{/, 'quote a value that has ${NAME} inside { } or [ ]'],
  [/^\s*[a-z][\w-]*:[^\s/][^:]*$/i, 'a space must follow the colon'],
];

/** Quotes nothing of the text, which may hold a secret. */
export function explainSyntax({ code, message, pos }: YAMLError, text: string): string {
  if (code === 'TAB_AS_INDENT') return 'YAML does not allow tabs for indentation; use spaces';
  const start = text.lastIndexOf('\n', pos[0] - 1) + 1;
  const [line = ''] = /^.*/.exec(text.slice(start, start + 500)) ?? [];
  const [, cause] = CAUSES.find(([look]) => look.test(line)) ?? [];
  if (cause) return cause;
  if (code === 'BAD_DQ_ESCAPE') return 'a backslash in "…" starts an escape; use single quotes';
  // These go on to quote what they found.
  return `not valid YAML or JSON: ${message.replace(/(: |(?<=^Plain value cannot start with reserved character)).*/s, '')}`;
}
