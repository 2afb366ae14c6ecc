// The parts of a message: what was found, and what may have been meant.
import { visible } from './mistake.js';

/** A URL's login or query, or a secret's key that was read as part of the value. */
const MAY_BE_SECRET = /[@?]|(password|secret|token|authorization)\s*[:= ]/i;

/** Among more names, a search for each of many mistakes would take minutes. */
const MAX_COMPARED = 200;

export function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return 'nothing';
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' ? 'a section' : 'a single value';
}

/** A single value as it was written, so never what a variable holds. Nothing if it may be a secret. */
export function quoted(written: unknown): string | undefined {
  if (!isScalar(written) || MAY_BE_SECRET.test(String(written))) return undefined;
  return visible(JSON.stringify(String(written).replace(/(?<=^.{80}).+/s, '…')));
}

export function expected(what: string, written: unknown, isSecret = false): string {
  if (!isScalar(written)) return `expected ${what}, found ${kindOf(written)}`;
  const found = isSecret ? undefined : quoted(written);
  return `expected ${what}, found ${found ?? 'a value that is not shown, as it may be a secret'}`;
}

/** What nginx calls things. */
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
export function closest(word: string, candidates: readonly string[]): string | undefined {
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
