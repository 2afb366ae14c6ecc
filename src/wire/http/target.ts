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
    // A stray one would make a new escape with what is decoded after it: `%%32%65` is not `%2e`.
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
