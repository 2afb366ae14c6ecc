// The three ways to write a signed link.
import { createHash, createHmac } from 'node:crypto';
import type { SignedLinkConfig } from '../../../config/schema/filters/guards.js';
import {
  queryParameter,
  normalizedPath,
  splitTarget,
  stemOf,
  unescaped,
} from '../../../wire/http/target.js';

/**
 * Base64 padding. The lookbehind lets it match only where a run begins, or a long run would take
 * quadratic time.
 */
const PADDING = /(?<!=|%3D)(=|%3D)+$/i;

/** What a signature covers. */
export interface Link {
  /** With a normalised path, and without the signature. */
  readonly target: string;
  /** Seconds since 1970, as written. Empty for a link that never expires. */
  readonly expires: string;
  readonly client: string;
}

export interface Form {
  readonly expiring: boolean;
  signatureOf(link: Link, secret: string): string;
  write(link: Link, signature: string): string;
  /** `onward` is what the backend is asked for. Undefined if the target is not of this form. */
  read(target: string): (Omit<Link, 'client'> & { signature: string; onward: string }) | undefined;
}

/** `prefix` is that of the route. */
export function formOf(
  { form, template }: Pick<SignedLinkConfig, 'form' | 'template'>,
  prefix = '/',
): Form {
  if (form === 'nginx') return inPath(prefix);
  if (form === 'hmac')
    return inQuery('signature', ({ expires, target }, secret) =>
      createHmac('sha256', secret).update(`${expires}\n${target}`, 'latin1').digest('base64url'),
    );
  return inQuery('md5', ({ expires, target, client }, secret) => {
    const values: Record<string, string> = {
      $secure_link_expires: expires,
      $uri: unescaped(splitTarget(target)[0]),
      $remote_addr: client,
      $secret: bytesOf(secret),
    };
    return md5(template.replace(/\$\w+/g, (name) => values[name] ?? name)).toString('base64url');
  });
}

/** With its path normalised, so that what is signed and what a backend serves are the same. */
export function normalized(target: string): string {
  return joined(normalizedPath(target), [splitTarget(target)[1]]);
}

function inQuery(parameter: string, signatureOf: Form['signatureOf']): Form {
  const isOwn = (pair: string): boolean =>
    [`${parameter}=`, 'expires='].some((start) => pair.toLowerCase().startsWith(start));
  return {
    expiring: true,
    signatureOf,
    write({ target, expires }, signature) {
      const [path, query] = splitTarget(target);
      return joined(path, [query, `${parameter}=${signature}`, `expires=${expires}`]);
    },
    read(asked) {
      const onward = normalized(asked);
      const [path, query] = splitTarget(onward);
      const pairs = query.split('&');
      const [signature, expires = ''] = [
        queryParameter(onward, parameter),
        queryParameter(onward, 'expires'),
      ];
      if (!signature || !/^\d{1,12}$/.test(expires) || pairs.filter(isOwn).length !== 2)
        return undefined;
      const target = joined(
        path,
        pairs.filter((pair) => !isOwn(pair)),
      );
      return { target, expires, signature: signature.replace(PADDING, ''), onward };
    },
  };
}

/** `/PREFIX/HASH/LINK`, where the prefix is the route's, or else the first segment. */
function inPath(prefix: string): Form {
  const depth = Math.max(1, stemOf(normalizedPath(prefix)).split('/').length - 1);
  const parts = new RegExp(`^((?:/[^/?]+){${depth}})/([^?]+)(.*)$`, 's');
  const split = (target: string): string[] => parts.exec(target)?.slice(1) ?? [];
  return {
    expiring: false,
    signatureOf: ({ target }, secret) =>
      md5(unescaped(split(target)[1] ?? '') + bytesOf(secret)).toString('hex'),
    write: ({ target }, signature) => target.replace(parts, `$1/${signature}/$2$3`),
    read(asked) {
      const [start = '', rest = '', query = ''] = split(normalized(asked));
      const [, hash, link] = /^([\da-f]{32})\/(.+)$/is.exec(rest) ?? [];
      if (!hash || !link) return undefined;
      const target = `${start}/${link}${query}`;
      return { target, expires: '', signature: hash.toLowerCase(), onward: target };
    },
  };
}

function joined(path: string, pairs: readonly string[]): string {
  const query = pairs.filter(Boolean).join('&');
  return query ? `${path}?${query}` : path;
}

/** The text's UTF-8 bytes, as a latin1 string. */
function bytesOf(text: string): string {
  return Buffer.from(text).toString('latin1');
}

function md5(bytes: string): Buffer {
  return createHash('md5').update(bytes, 'latin1').digest();
}
