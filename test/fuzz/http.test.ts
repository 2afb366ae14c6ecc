import fc from 'fast-check';
import { cookieValue } from '../../src/wire/http/cookies.js';
import { isUnder, normalizedPath } from '../../src/wire/http/target.js';
import { create as rewriting } from '../../src/traffic/filters/rewrite.js';
import { contextOf } from '../support/context.js';
import { holds, textOf } from './support.js';

describe('a cookie', () => {
  const name = fc.constantFrom('id', 'ID', 'id2', 'xid', 'i');
  const line = fc.array(fc.tuple(name, textOf('a', '=', 'id=', '"', ',', '%3B')));

  holds(
    'is the first of exactly its name, on any line',
    [fc.array(line), name, fc.constantFrom(';', '; ', ' ;\t')],
    (lines, wanted, separator) => {
      const fields = lines.flatMap((pairs, index) => [
        ...['Set-Cookie', `${wanted}=other`],
        ...[index % 2 ? 'cookie' : 'Cookie', pairs.map((pair) => pair.join('=')).join(separator)],
      ]);
      expect(cookieValue(fields, wanted)).toBe(lines.flat().find(([each]) => each === wanted)?.[1]);
    },
  );
});

describe('a normalised path', () => {
  // `%%32%65` is a stray percent sign, and then `2e` in escapes.
  const segment = fc.oneof(
    fc
      .array(fc.constantFrom('.', '%2e', '%2E', '%%32%65'), { maxLength: 2 })
      .map((dots) => dots.join('')),
    textOf('a', '.', '%', '%61', '%2f', '%25', '%32', '2', 'e'),
  );
  const path = fc
    .array(segment, { minLength: 1, maxLength: 6 })
    .map((some) => `/${some.join('/')}`);
  /** As a server resolves it, which decodes it once. */
  const resolved = (target) => new URL(`http://app${target.replace(/\/+/g, '/')}`).pathname;
  const decoded = (text) =>
    text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));

  holds(
    'is its own normal form, whatever the query',
    [path, textOf('/..', '%2e', '?', '#')],
    (target, query) => {
      const normal = normalizedPath(target);
      expect(normalizedPath(normal)).toBe(normal);
      expect(normalizedPath(`${target}?${query}`)).toBe(normal);
    },
  );

  holds('names what a server would serve', [path], (target) => {
    expect(decoded(normalizedPath(target))).toBe(decoded(resolved(target)));
  });

  const rewrite = rewriting({ prefix: '/public' }, { route: { match: { prefix: '/a' } } });
  holds('cannot climb out of the prefix that a route gives it', [path], (rest) => {
    const target = `/a${rest}`;
    if (!isUnder(normalizedPath(target), '/a')) return;
    let sent;
    const handle = rewrite((_client, context) => (sent = context.edited.target));
    const client = { request: { target } };
    handle(client, contextOf(client));
    expect(resolved(sent)).toMatch(/^\/public(\/|$)/);
  });
});
