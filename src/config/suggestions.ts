// "Did you mean…?": what a mistyped name, key or value was probably meant to be.
import type { Description } from './description.js';
import type { Mistake } from './mistake.js';
import { quoted } from './wording.js';

/** Caps the candidates, or a search for each of many mistakes would take minutes. */
const MAX_COMPARED = 200;

/** nginx's directives and parameters, each with Plimsoll's name for it. */
const FROM_NGINX: ReadonlyMap<string, string> = new Map(
  Object.entries({
    add_header: 'responseHeaders',
    auth_basic: 'auth',
    client_max_body_size: 'maxBody',
    error_page: 'errors',
    expires: 'ttl',
    fails: 'fall',
    health_check: 'check',
    ip_hash: 'hash',
    least_conn: 'least-requests',
    least_time: 'least-load',
    limit_conn: 'concurrency',
    limit_rate: 'bandwidth',
    limit_req: 'rateLimit',
    match: 'expect',
    max_conns: 'maxInFlight',
    passes: 'rise',
    proxy_cache: 'cache',
    proxy_pass: 'upstream',
    proxy_set_header: 'requestHeaders',
    return: 'respond',
    server_name: 'host',
    uri: 'path',
  }),
);

/** The candidate that a mistyped word is close to. */
function closest(word: string, candidates: readonly string[]): string | undefined {
  const ours = FROM_NGINX.get(word);
  if (ours !== undefined && candidates.includes(ours)) return ours;
  const tolerance = Math.min(3, Math.ceil(word.length / 3));
  return candidates
    .slice(0, MAX_COMPARED)
    .filter((name) => Math.abs(name.length - word.length) <= tolerance)
    .map((name) => ({ name, edits: editDistance(word.toLowerCase(), name.toLowerCase()) }))
    .filter(({ edits }) => edits <= tolerance)
    .sort((a, b) => a.edits - b.edits)[0]?.name;
}

export function didYouMean(word: string, candidates: readonly string[]): string | undefined {
  const name = closest(word, candidates);
  if (name === undefined) return undefined;
  const inCaseAlone = name.toLowerCase() === word.toLowerCase();
  return `did you mean "${name}"?${inCaseAlone ? ' Letter case matters.' : ''}`;
}

/** Names the candidate closest to a mistyped word, or all of them if none is close. */
export function hint(word: string, candidates: readonly string[]): string {
  if (candidates.length === 0) return 'none is configured';
  return (
    didYouMean(word, candidates) ??
    `known: ${candidates.slice(0, 25).join(', ')}${candidates.length > 25 ? ', …' : ''}`
  );
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

/** `{ port:80 }` is one key with no value. */
export function missingSpace(key: string, value: unknown): Mistake | undefined {
  const [, meant] = (value === null && /^([^\s:=]+)[\s:=]/.exec(key)) || [];
  const problem = 'a colon and a space must stand between a key and its value';
  return meant === undefined ? undefined : { path: [key], problem, meant };
}

/**
 * Says why a key is not one of its section's. `known` may have more names than `settings`
 * describes.
 */
export function unknownKey(
  key: string,
  known: readonly string[],
  settings: Readonly<Record<string, Description>>,
): Mistake {
  const because = (cause: string, meant?: string): Mistake => ({
    path: [key],
    problem: `unknown setting; ${cause}`,
    meant,
  });
  const bare = key.replace(/(?! )[\p{Cf}\p{Z}]/gu, '');
  if (bare !== key) {
    return because('it has a no-break space or an invisible character', closest(bare, known));
  }
  const [head = '', ...inner] = key.split('.');
  if (inner.length > 0 && known.includes(head)) {
    return because(
      `write "${inner.join('.')}" on a line of its own, indented under "${head}"`,
      head,
    );
  }
  const meant = closest(key, known);
  const parents = Object.keys(settings).filter((name) => hasSetting(settings[name], key));
  if (meant !== undefined || parents.length === 0) return because(hint(key, known), meant);
  return because(`did you mean to indent it under "${parents.join('" or "')}"?`, parents[0]);
}

function hasSetting(section: Description | undefined, key: string): boolean {
  const { properties = {}, anyOf = [] } = section ?? {};
  return Object.hasOwn(properties, key) || anyOf.some((each) => hasSetting(each, key));
}

type Typo = readonly [fix: (text: string) => string, cause?: string];

const TYPOS: readonly Typo[] = [
  [(text) => text.replace(/(?<=^\/.*\S) (?=\S)/g, '%20')],
  [(text) => text.replace(/[\s\p{Cf}]/gu, ''), 'It has a space or an invisible character.'],
  [(text) => text.replace(/^[‘“„](.*)[’”“]$/, '$1'), 'Its quotation marks are curly.'],
  [(text) => text.normalize('NFKC'), 'It has characters that only look like ASCII.'],
  [(text) => text.toLowerCase(), 'Letter case matters.'],
  [(text) => text.replace(/^(yes|on)$/i, 'true').replace(/^(no|off)$/i, 'false')],
  [(text) => text.replace(/^\d+([kMG]|[KMG]i)?$/, '$&B')],
  [(text) => text.replace(/^https:\/\/(.*?)\/?$/i, '$1'), 'TLS has a setting of its own, tls.'],
  [(text) => text.replace(/^(?=[\w.-]+:\d+)/, 'http://')],
  [(text) => text.replace(/^(?=[a-z][\w/-]*$)/i, '/')],
];

/**
 * For a value that is one typo away from valid, suggests the first correction that `isValid`
 * accepts. The value is still refused.
 */
export function typoIn(written: string, isValid: (text: string) => boolean): string | undefined {
  if (quoted(written) === undefined) return undefined;
  const [fix, cause] =
    TYPOS.find(([each]) => each(written) !== written && isValid(each(written))) ?? [];
  const meant = fix && quoted(fix(written));
  return meant && [`did you mean ${meant}?`, cause].filter(Boolean).join(' ');
}
