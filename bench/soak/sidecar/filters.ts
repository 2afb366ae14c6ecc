// The filters of the soak's routes. A listener and an inbound entry get the same ones.
import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Stage } from '../../support/stage.js';
import { API_KEY, LINK_SECRET, PASSWORD, SESSION, USER } from '../credentials.js';
import { CROWD_FIELD, HUGE_BYTES, ID_FIELD, PLACE_FIELD } from '../orders.js';
import {
  errorPage,
  FILE_BODY,
  FIXED_BODY,
  MAX_BODY_BYTES,
  ORIGIN,
  RATE_GAP_MS,
  SLOW_BYTES_PER_SECOND,
  stampField,
  type Place,
} from '../trials.js';

export interface FilterFiles {
  readonly passwords: string;
  readonly keys: string;
  readonly root: string;
}

const CACHE = { ttl: '500ms', staleWhileRevalidate: '500ms', staleIfError: '5s' };
const OWN_ERRORS = [401, 403, 405, 413, 429, 502, 503, 504];

export const MIRROR = { upstream: 'mirror', share: '20%', timeout: '2s' };

/** Of the listener that `auth.request` asks. */
export const LOGIN_ROUTES = [
  { match: { headers: { cookie: SESSION } }, respond: { headers: { 'x-session': USER } } },
  { respond: { status: 403 } },
];

export function writeFilterFiles(stage: Stage): FilterFiles {
  const root = join(stage.folder, 'www');
  mkdirSync(join(root, 'files'), { recursive: true });
  stage.write('www/files/lines.txt', FILE_BODY);
  // With a slow hash, each route's first logins would queue, and then overload a pod all at once.
  const hash = `{SHA}${createHash('sha1').update(PASSWORD).digest('base64')}`;
  return {
    passwords: stage.write('htpasswd', `${USER}:${hash}\n`),
    keys: stage.write('keys', `${USER}:${API_KEY}\n`),
    root,
  };
}

/** Every filter that can pass a request on. None of them may refuse an ordinary request. */
export function passingFilters(place: Place, { passwords, keys }: FilterFiles) {
  const stamp = { [stampField(place)]: `$http_${ID_FIELD.replaceAll('-', '_')}` };
  const page = (status: number) => ({ body: errorPage(status, place) });
  return {
    responseHeaders: { set: stamp, always: true },
    errors: {
      ...Object.fromEntries(OWN_ERRORS.map((status) => [status, page(status)])),
      404: { ...page(404), intercept: true },
    } as Record<number, object>,
    requestHeaders: { set: stamp },
    access: { allow: ['127.0.0.0/8'], methods: ['GET', 'PUT', 'POST'] },
    cors: { origins: [ORIGIN], methods: ['GET', 'PUT', 'POST'] },
    // It holds back what comes all at once after a freeze.
    rateLimit: { rate: '200/s', burst: 2000, delay: true },
    // A count that leaks comes to this in a long run.
    concurrency: { max: 500 },
    maxBody: `${2 * HUGE_BYTES.most}B`,
    signedLink: { secret: LINK_SECRET },
    auth: {
      basic: { file: passwords, userHeader: 'x-user' },
      apiKey: { file: keys },
      request: { upstream: 'login', copyHeaders: ['x-session'], timeout: '30s' },
    },
    bandwidth: { rate: '8MiB/s', after: '2KiB' },
    rewrite: { host: `${place}.soak.test` },
  };
}

/** The routes with a path of their own. `onward` says where a listener sends what passes. */
export function pathRoutes(place: Place, files: FilterFiles, onward: object = {}): object[] {
  const passing = passingFilters(place, files);
  const { errors, requestHeaders, auth } = passing;
  // With few filters each, since a reload that is slow counts as a stall, which excuses failures.
  const route = (prefix: string, own: object) => ({ match: { prefix }, requestHeaders, ...own });
  const refusing = (status: number) => ({ ...onward, errors: { [status]: errors[status] } });
  const key = `header:${CROWD_FIELD}`;
  const tight = { rate: `${1000 / RATE_GAP_MS}/s`, delay: true, key };
  return [
    // An answer behind a password is never stored.
    route('/pages', { ...onward, ...passing, auth: { ...auth, basic: undefined }, cache: CACHE }),
    route('/closed', { ...refusing(403), access: { deny: ['127.0.0.0/8'] } }),
    // Its mirror must never pass on a body that was cut at the limit as a whole one.
    route('/small', { ...refusing(413), maxBody: `${MAX_BODY_BYTES}B`, mirror: MIRROR }),
    route('/rate', { ...refusing(429), rateLimit: { ...tight, burst: 1 } }),
    route('/delay', { ...onward, rateLimit: { ...tight, burst: 100 } }),
    route('/concurrency', { ...refusing(429), concurrency: { max: 1, key } }),
    route('/slow', { ...onward, bandwidth: { rate: `${SLOW_BYTES_PER_SECOND}B/s` } }),
    route('/old', { ...onward, rewrite: { prefix: '/new' } }),
    route('/fixed', { respond: { body: FIXED_BODY } }),
    route('/files', { files: { root: files.root }, compress: true }),
    route('/buffered', { ...refusing(413), buffer: `${MAX_BODY_BYTES}B` }),
    route('/accel', { ...onward, accel: true }),
    route('/private', {
      // An internal route comes first, so the listener's would take the inbound entry's trials too.
      match: { prefix: '/private', headers: { [PLACE_FIELD]: place } },
      internal: true,
      errors: { 404: errors[404] },
      rewrite: { prefix: '/files' },
      files: { root: files.root },
    }),
  ];
}
