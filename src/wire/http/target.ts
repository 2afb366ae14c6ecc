/** A `Host` in lower case, with no port and no trailing dot. */
export function hostNameOf(host: string): string {
  return host.toLowerCase().replace(/:\d*$/, '').replace(/\.$/, '');
}

/**
 * The path of a request target as a server would see it: needless escapes decoded, slashes merged
 * and dot segments resolved. Routes match on this, so that spelling cannot get round them.
 */
export function normalizedPath(target: string): string {
  const path = target.replace(/[?#].*/s, '');
  if (!/%|\/[./]/.test(path)) return path;
  const decoded = path.replace(/%([\da-f]{2})?/gi, (escape, hex: string | undefined) => {
    // A stray `%` would form a new escape with what is decoded after it: `%%32%65` is not `%2e`.
    if (hex === undefined) return '%25';
    const character = String.fromCharCode(parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
  });
  const segments: string[] = [];
  for (const segment of decoded.split('/')) {
    if (segment === '..') segments.pop();
    else if (segment !== '.' && segment !== '') segments.push(segment);
  }
  const trailingSlash = segments.length > 0 && /\/\.{0,2}$/.test(decoded);
  return `/${segments.join('/')}${trailingSlash ? '/' : ''}`;
}

/** A target's path as it was spelled, and its query without the `?`. */
export function splitTarget(target: string): [path: string, query: string] {
  const [, path = '', query = ''] = /^([^?#]*)(?:\?([^#]*))?/.exec(target) ?? [];
  return [path, query];
}

/** Decodes every percent-escape, to one character per byte. */
export function unescaped(path: string): string {
  return path.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}

/** Percent-encodes the bytes that `unsafe` matches. */
export function escaped(text: string, unsafe: RegExp): string {
  const hex = (byte: string): string => byte.charCodeAt(0).toString(16).padStart(2, '0');
  return text.replace(unsafe, (byte) => `%${hex(byte).toUpperCase()}`);
}

/** The first parameter of that name, in any case and still escaped, as nginx reads it. */
export function queryParameter(target: string, name: string): string | undefined {
  const start = `${name.toLowerCase()}=`;
  const pairs = splitTarget(target)[1].split('&');
  return pairs.find((pair) => pair.toLowerCase().startsWith(start))?.slice(start.length);
}

/** A prefix without its last slash, so that `/` is the empty one. */
export function stemOf(prefix: string): string {
  return prefix.replace(/\/$/, '');
}

export function isUnder(path: string, stem: string): boolean {
  return path.startsWith(stem) && (path.length === stem.length || path[stem.length] === '/');
}

/** A star stands for one label or more, and a leading dot for none or more. */
export function hostTest(pattern: string): (host: string) => boolean {
  const wanted = hostNameOf(pattern);
  if (wanted === '*') return () => true;
  if (wanted.startsWith('.')) {
    const bare = wanted.slice(1);
    return (host) => host === bare || host.endsWith(wanted);
  }
  const [before = '', after] = wanted.split('*');
  if (after === undefined) return (host) => host === wanted;
  return (host) => host.length >= wanted.length && host.startsWith(before) && host.endsWith(after);
}
