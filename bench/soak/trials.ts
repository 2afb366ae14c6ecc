// Most requests pass the filters unharmed. A trial is a request that one filter must visibly act on.
import type { IncomingHttpHeaders } from 'node:http';
import type { Order } from './orders.js';

/** Where a route is. */
export const PLACES = ['listener', 'inbound'] as const;
export type Place = (typeof PLACES)[number];

export const ORIGIN = 'https://shop.soak.test';
/** On the route for the trials of `maxBody`. */
export const MAX_BODY_BYTES = 300 * 1024;
/** Between two requests of one crowd, on the route with the tight rate. */
export const RATE_GAP_MS = 500;
export const SLOW_BYTES_PER_SECOND = 64 * 1024;
export const FIXED_BODY = 'a fixed answer\n';
export const FILE_BODY = Array.from({ length: 20_000 }, (_, line) => `${line}\n`).join('');

/** `requestHeaders` and `responseHeaders` put the request's id in this field. */
export const stampField = (place: Place): string => `x-stamp-${place}`;
export const errorPage = (status: number, place: Place): string => `${status} from the ${place}\n`;

/** A pod says in these fields of its answer what it saw of the request. */
export const ECHO = { url: 'x-saw-url', stamps: 'x-saw-stamps', atMs: 'x-saw-at' } as const;

/** An answer's head, as the client saw it. */
export interface Head {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
}

export interface Seen extends Head {
  readonly id: number;
  readonly place: Place;
  readonly fromMs: number;
  readonly toMs: number;
}

export interface Trial {
  /** How it differs from a small GET for `/` that may pass. */
  readonly order?: Partial<Order>;
  readonly method?: string;
  readonly path?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly podStatus?: number;
  readonly podHeaders?: Readonly<Record<string, string>>;
  /** What the filter answers in place of a pod. With no `body`, it is the error page of its status. */
  readonly answer?: { readonly status: number; readonly body?: string; readonly by?: string };
  /** Whether no pod may see the request. */
  readonly isStopped?: boolean;
  /** Whether the filter's mark is on a whole answer. */
  readonly shows?: (seen: Seen) => boolean;
  /** So many are sent at once, and the filter acts on only some of them. */
  readonly crowd?: number;
}

const refusal = (by: string, status: number): Trial => ({
  answer: { status, by },
  isStopped: true,
});

const TOO_LARGE = { kind: 'POST', uploadBytes: MAX_BODY_BYTES + 1 } as const;
const WRONG_PASSWORD = `Basic ${btoa('app:wrong')}`;

const DEFINED = {
  responseHeaders: { shows: ({ headers, place, id }) => headers[stampField(place)] === `${id}` },
  errors: { ...refusal('access', 405), method: 'PATCH' },
  'errors.intercept': { podStatus: 404, answer: { status: 404 } },
  requestHeaders: { shows: ({ headers, place }) => headers[ECHO.stamps] === place },
  access: { ...refusal('access', 403), path: '/closed' },
  cors: {
    method: 'OPTIONS',
    headers: { 'access-control-request-method': 'PUT' },
    answer: { status: 204, body: '' },
    isStopped: true,
    shows: ({ headers }) => headers['access-control-allow-origin'] === ORIGIN,
  },
  rateLimit: { path: '/rate', crowd: 3, answer: { status: 429, by: 'rateLimit' } },
  'rateLimit.delay': {
    path: '/delay',
    crowd: 2,
    shows: ({ headers, fromMs }) => Number(headers[ECHO.atMs]) - fromMs > 0.9 * RATE_GAP_MS,
  },
  concurrency: {
    path: '/concurrency',
    order: { workMs: 150 },
    crowd: 2,
    answer: { status: 429, by: 'concurrency' },
  },
  maxBody: { ...refusal('maxBody', 413), path: '/small', order: { ...TOO_LARGE, chunked: false } },
  'maxBody, in chunks': {
    path: '/small',
    answer: { status: 413, by: 'maxBody' },
    order: { ...TOO_LARGE, chunked: true },
  },
  signedLink: { ...refusal('signedLink', 403), path: '/?signature=wrong&expires=9999999999' },
  'auth.basic': { ...refusal('auth', 401), headers: { authorization: WRONG_PASSWORD } },
  'auth.apiKey': { ...refusal('auth', 403), headers: { apikey: 'wrong' } },
  'auth.request': { ...refusal('auth', 403), headers: { cookie: 'session=wrong' } },
  bandwidth: {
    path: '/slow',
    order: { answerBytes: SLOW_BYTES_PER_SECOND / 2 },
    // Half a second, less the first step, which goes at once.
    shows: ({ fromMs, toMs }) => toMs - fromMs > 400,
  },
  buffer: { ...refusal('buffer', 413), path: '/buffered', order: { ...TOO_LARGE, chunked: true } },
  compress: {
    method: 'HEAD',
    path: '/files/lines.txt',
    headers: { 'accept-encoding': 'gzip' },
    answer: { status: 200, body: '' },
    isStopped: true,
    shows: ({ headers }) => headers['content-encoding'] === 'gzip',
  },
  accel: {
    path: '/accel',
    podHeaders: { 'x-accel-redirect': '/private/lines.txt' },
    answer: { status: 200, body: FILE_BODY },
  },
  internal: { ...refusal('internal', 404), path: '/private/lines.txt' },
  rewrite: { path: '/old/a', shows: ({ headers }) => /^\/new\/a\?/.test(`${headers[ECHO.url]}`) },
  cache: {
    order: { page: 0 },
    crowd: 3,
    shows: ({ headers }) => /; (hit|collapsed)/.test(String(headers['cache-status'])),
  },
  respond: { path: '/fixed', answer: { status: 200, body: FIXED_BODY }, isStopped: true },
  files: { path: '/files/lines.txt', answer: { status: 200, body: FILE_BODY }, isStopped: true },
} satisfies Record<string, Trial>;

export type TrialName = keyof typeof DEFINED;
export const TRIALS: Readonly<Record<TrialName, Trial>> = DEFINED;
export const TRIAL_NAMES = Object.keys(TRIALS) as TrialName[];

/** An ordinary request's has nothing in it. */
export function trialOf({ trial }: Order): Trial {
  return trial ? TRIALS[trial.name] : {};
}

/** The body that must follow this head, if it is the head of the filter's own answer. */
export function filtersBody(order: Order, { status, headers }: Head): Buffer | undefined {
  const { answer } = trialOf(order);
  if (!order.trial || answer?.status !== status) return undefined;
  if (answer.by && !String(headers['proxy-status']).includes(answer.by)) return undefined;
  return Buffer.from(answer.body ?? errorPage(status, order.trial.place));
}

/** Whether a whole answer with this head shows that the trial's filter has acted. */
export function hasActed(order: Order, head: Head, fromMs: number, toMs: number): boolean {
  if (!order.trial) return false;
  const { answer, shows } = trialOf(order);
  if (answer && !filtersBody(order, head)) return false;
  return shows?.({ ...head, id: order.id, place: order.trial.place, fromMs, toMs }) ?? true;
}
