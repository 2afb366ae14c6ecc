// Filters that produce or transform a response: fixed responses, error pages, files, compression
// and the cache.
import { readFileSync } from 'node:fs';
import {
  boolean,
  delay,
  duration,
  file,
  folder,
  integer,
  matching,
  path,
  scalar,
  secret,
  size,
} from '../../formats.js';
import { refuse } from '../../mistake.js';
import { never, withRules } from '../../rules.js';
import { map, oneOrMore, optional, refine, required, section, setting } from '../../shape.js';
import { requestKey } from '../balancing.js';
import { headers } from './headers.js';

const MAX_PAGE_BYTES = 1024 * 1024;

/** The file's content, as a Latin-1 string. */
const page = refine(file, (name) => {
  const bytes = readFileSync(name);
  return bytes.length > MAX_PAGE_BYTES ? refuse('is larger than 1 MiB') : bytes.toString('latin1');
});

const CONTENT = {
  body: optional(secret, 'Fixed text. It is `text/plain` unless `headers` has a `Content-Type`.'),
  file: optional(
    page,
    'In place of `body`: an HTML file of up to 1 MiB, read with the configuration.',
  ),
  headers: setting(
    headers,
    {},
    'Values may have variables, and in `respond` the groups of `match.regex`.',
  ),
};

const ONE_BODY = never<{ body?: string; file?: string }>(
  (it) => it.body !== undefined && it.file !== undefined,
  'takes only one of body and file',
);

export const respond = withRules(
  section({ status: setting(integer(200, 599), 200, 'The status.'), ...CONTENT }),
  ONE_BODY,
  never(
    (it) => [204, 205, 304].includes(it.status) && (it.body ?? it.file),
    'cannot have a body',
    'status',
  ),
);

const errorPage = withRules(
  section({
    ...CONTENT,
    intercept: setting(boolean, false, "Also replaces a backend's own response with this status."),
  }),
  ONE_BODY,
);

export const errors = map(matching('a status from 400 to 599', /^[45]\d\d$/), errorPage);

export const files = section({
  root: required(
    folder,
    "The request's whole path, after any `rewrite`, is looked up in this folder.",
  ),
  index: setting(
    matching('a file name', /^[^/.][^/]*$/),
    'index.html',
    'Stands for a folder, after a redirect that adds the last slash.',
  ),
  fallback: optional(
    path,
    'The file that stands for any that is missing, as a single-page app needs.',
  ),
  passMissing: setting(
    boolean,
    false,
    'A request for no file, or any but GET and HEAD, goes on to the upstream or the app.',
  ),
});

const mediaType = matching(
  'a type such as text/html, text/* or */*+json',
  /^(\*|(\*|[\w.+-]+)\/(\*?[\w.+-]*))$/,
);

export const compress = section({
  types: setting(
    oneOrMore(mediaType),
    [
      'text/*',
      'application/json',
      'application/javascript',
      'application/xml',
      'application/wasm',
      '*/*+json',
      '*/*+xml',
    ],
    'What is compressed. An event stream never is.',
  ),
  minSize: setting(size, '1KiB', 'A response that states a smaller length passes as it is.'),
});

const IGNORABLE = ['cache-control', 'expires', 'set-cookie', 'vary'];

const ignorable = scalar('Cache-Control, Expires, Set-Cookie or Vary', (text) =>
  IGNORABLE.find((name) => name === text.toLowerCase()),
);

export const cache = section({
  ttl: optional(
    duration,
    'The lifetime of a 200, 203, 204, 300, 301, 308, 404 or 410 that states none. Default: it is not stored.',
  ),
  staleIfError: setting(
    delay,
    '0s',
    'How long past its lifetime a response stands in for an error.',
  ),
  staleWhileRevalidate: setting(delay, '0s', 'How long it is still served while being renewed.'),
  key: setting(requestKey, 'uri', 'What tells requests apart, besides their host and path.'),
  ignore: setting(
    oneOrMore(ignorable, true),
    [],
    'Headers of a response that do not count. A cookie is still not stored, and goes only to the client that fetched it.',
  ),
});

export const cacheStore = withRules(
  section({
    size: setting(size, '32MiB', 'What all stored responses may take.'),
    maxEntry: setting(size, '1MiB', 'A larger response passes without being stored.'),
  }),
  never((it) => it.maxEntry > 2 ** 30, 'may be 1GiB at most', 'maxEntry'),
);
