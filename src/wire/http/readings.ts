// Servers interpret paths differently. An access rule must hold for every way its app may read one.
import { normalizedPath, unescaped } from './target.js';

const MAX_READINGS = 64;
const MAX_PATH_LENGTH = 8192;

/** Every server reads a path the same way if it has none of these. */
const UNUSUAL = /[%;\\#]|\/[./]/;
const DOT_SEGMENT = /\/\.\.?(\/|$)/;

/** Decodes what can change a path's structure, and needless escapes. */
const decode = (path: string): string =>
  path.replace(/%[0-7][\da-f]/gi, (escape) => {
    const character = unescaped(escape);
    return /[\w.~/\\;?#%\0-]/.test(character) ? character : escape.toUpperCase();
  });
const dropParameters = (path: string): string => path.replace(/;[^/]*/g, '');

/** Each is done by some servers and not by others. */
const STEPS: readonly ((path: string) => string)[] = [
  (path) => path.replace(/#.*/s, ''),
  dropParameters,
  (path) => path.replace(/%2e/gi, '.'),
  decode,
  decode,
  (path) => path.replace(/[\0?#].*/s, ''),
  (path) => path.replaceAll('\\', '/'),
  dropParameters,
  (path) => path.replace(/;.*/s, ''),
  // A URL parser takes what follows two slashes for a host.
  (path) => path.replace(/^\/\/+[^/]*\/?/, '/'),
  resolveDots,
  (path) => path.replace(/\/\/+/g, '/'),
  resolveDots,
];

/** Every path that a server might read this target as. Undefined if there are too many to check. */
export function pathInterpretations(target: string): readonly string[] | undefined {
  const [path = ''] = target.split('?', 1);
  if (!UNUSUAL.test(path)) return [path];
  if (path.length > MAX_PATH_LENGTH) return undefined;
  // To every server `%c3` is `%C3`.
  const plain = path.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase());
  const readings = new Set([plain, normalizedPath(path)]);
  for (const step of STEPS) {
    for (const reading of [...readings]) readings.add(step(reading));
    if (readings.size > MAX_READINGS) return undefined;
  }
  return [...readings];
}

/** Whether some server could find a dot segment in the target, and so allow path traversal. */
export function mayTraverse(target: string): boolean {
  return pathInterpretations(target)?.some((path) => DOT_SEGMENT.test(path)) ?? true;
}

/** By RFC 3986, where an empty segment counts as one. */
function resolveDots(path: string): string {
  if (!DOT_SEGMENT.test(path)) return path;
  const segments: string[] = [];
  for (const segment of path.split('/').slice(1)) {
    if (segment === '..') segments.pop();
    else if (segment !== '.') segments.push(segment);
  }
  return `/${segments.join('/')}`;
}
