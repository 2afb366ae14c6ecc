import { createHash } from 'node:crypto';
import type { Settings } from 'node:http2';
import type { Random } from '../../src/support/clock.js';
import { times } from '../support/lists.js';
import { pick, shuffled } from '../support/random.js';
import { API_KEY, PASSWORD, SESSION, signed, USER } from './credentials.js';
import { newSettings } from './http2-settings.js';
import {
  ORIGIN,
  PLACES,
  TRIAL_NAMES,
  trialOf,
  TRIALS,
  type Place,
  type TrialName,
} from './trials.js';

export type Kind = 'GET' | 'PUT' | 'POST' | 'gRPC' | 'WebSocket';

/** From the sidecar to the pod: in the clear, by TLS, or by TLS to an inbound entry in front of it. */
export type Way = 'plain' | 'tls' | 'inbound';

/** One request, and how it wants to be answered. It travels in `ORDER_FIELD`. */
export interface Order {
  readonly id: number;
  readonly kind: Kind;
  /** Whether the client uses TLS. */
  readonly secure: boolean;
  /** Whether the client speaks HTTP/2. */
  readonly http2: boolean;
  /** Whether the pod does. */
  readonly toHttp2: boolean;
  readonly way: Way;
  readonly uploadBytes: number;
  readonly answerBytes: number;
  /** Whether bodies go with no stated length, which on HTTP/1.1 is in chunks. */
  readonly chunked: boolean;
  /** Before the answer's head. */
  readonly workMs: number;
  /** Between the pieces of the answer. */
  readonly pauseMs: number;
  /** The client hangs up after the first piece. */
  readonly leaves: boolean;
  /** The client hangs up so long after it has begun, wherever the request then is. */
  readonly leavesAfterMs?: number | undefined;
  /** The client reads nothing for so long after the first piece. */
  readonly stallMs?: number | undefined;
  /** Of noise in a header, there and back. */
  readonly paddingBytes?: number | undefined;
  /** Whether the answer has trailers, and the upload too if it can. */
  readonly trailers?: boolean;
  /** What the client sends at the answer's first piece. */
  readonly clientSettings?: Settings | undefined;
  /** What the pod sends just before it reads the upload. */
  readonly podSettings?: Settings | undefined;
  /** Set for a GET of one of a few pages, whose answer is the same for all and may be cached. */
  readonly page?: number | undefined;
  /** Set if a filter must act on it. Those that are sent together have the same `crowd`. */
  readonly trial?: { readonly name: TrialName; readonly place: Place; readonly crowd: number };
}

export const ORDER_FIELD = 'x-order';
/** What the sidecar routes by. */
export const WAY_FIELD = 'x-way';
/** `http1` or `http2`: which of a pod's ports the sidecar must choose. */
export const POD_FIELD = 'x-pod';
/** Takes a request past a listener's filters, so that it tries those of an inbound entry. */
export const PLACE_FIELD = 'x-place';
export const ID_FIELD = 'x-id';
/** What the tight limits count by. It also keeps a crowd on one inbound entry. */
export const CROWD_FIELD = 'x-crowd';

/** Marks the copies that a mirror has made. */
export const COPY_FIELD = 'x-copy';

const KIB = 1024;
/** Larger than the windows of the sidecar's streams, and than most of those of its peers. */
export const HUGE_BYTES = { least: 512 * KIB, most: 2048 * KIB };
/** However it is compressed, a head with so much noise does not fit in a frame of 16 KiB. */
const PADDING_BYTES = { least: 17 * KIB, most: 30 * KIB };
/** Well within the sidecar's idle time-out. */
const STALLS_MS = { least: 200, most: 900 };

const PAGES = 8;
/** Of each trial in each place, so that faults are very unlikely to spoil them all. */
const TRIALS_PER_ROUND = 3;

const WAYS: readonly Way[] = ['plain', 'plain', 'tls', 'inbound'];

const KINDS: readonly Kind[] = [
  'GET',
  'GET',
  'GET',
  'PUT',
  'POST',
  'POST',
  'gRPC',
  'gRPC',
  'WebSocket',
];

/** `count` ordinary requests, with the trials among them. Those of one inner list are sent at once. */
export function ordersOfRound(count: number, nextId: () => number, random: Random): Order[][] {
  const trials = PLACES.flatMap((place) =>
    TRIAL_NAMES.flatMap((name) =>
      times(TRIALS_PER_ROUND, () => newCrowd(name, place, nextId, random)),
    ),
  );
  return shuffled([...times(count, () => [newOrder(nextId(), random)]), ...trials], random);
}

function newCrowd(name: TrialName, place: Place, nextId: () => number, random: Random): Order[] {
  const { order, crowd = 1 } = TRIALS[name];
  const [trial, secure, http2] = [{ name, place, crowd: nextId() }, random() < 0.3, random() < 0.5];
  return times(crowd, () => ({
    id: nextId(),
    kind: 'GET',
    secure,
    http2,
    toHttp2: false,
    way: place === 'inbound' ? 'inbound' : 'plain',
    uploadBytes: 0,
    answerBytes: 1024,
    chunked: random() < 0.5,
    workMs: 0,
    pauseMs: 1,
    leaves: false,
    trial,
    ...order,
  }));
}

function newOrder(id: number, random: Random): Order {
  const [kind, way] = [pick(KINDS, random), pick(WAYS, random)];
  const page = kind === 'GET' && random() < 0.4 ? Math.floor(random() * PAGES) : undefined;
  const speaksHttp2 = (share: number): boolean =>
    kind === 'gRPC' || (kind !== 'WebSocket' && random() < share);
  // A large body is past what is kept for a retry at no charge, and past an HTTP/2 stream's first window.
  const size = (): number => Math.ceil(random() * (random() < 0.05 ? 256 * KIB : 4 * KIB));
  const order = {
    id,
    kind,
    secure: random() < 0.3,
    http2: speaksHttp2(0.65),
    // HTTP/1.1 on TLS must keep enough requests to show that its connections are reused.
    toHttp2: page === undefined && speaksHttp2(way === 'tls' ? 0.2 : 0.5),
    way,
    uploadBytes: kind === 'GET' ? 0 : size(),
    answerBytes: size(),
    chunked: random() < 0.5,
    workMs: Math.floor(random() * 80),
    pauseMs: random() < 0.1 ? 300 : 1,
    leaves: random() < 0.02,
    page,
  };
  // A page's answer is the same for all, so it can hold nothing of one request's.
  const meetsHttp2 = (order.http2 || order.toHttp2) && page === undefined;
  return meetsHttp2 ? withHttp2Cases(order, random) : order;
}

/** Adds what only HTTP/2 makes hard: windows, CONTINUATION, trailers, resets and SETTINGS. */
function withHttp2Cases(order: Order, random: Random): Order {
  const { kind, http2, toHttp2 } = order;
  const chance = (share: number): boolean => random() < share;
  // Small values are the likelier.
  const within = ({ least, most }: { least: number; most: number }): number =>
    least + Math.floor(random() ** 2 * (most - least));
  const [hugeUpload, hugeAnswer] = [kind !== 'GET' && chance(0.03), chance(0.03)];
  const [stalls, trailers] = [http2 && chance(hugeAnswer ? 0.5 : 0.03), chance(0.2)];
  // A stall, a reset or new SETTINGS do most to a body that is waiting for its window.
  const isLong = hugeUpload || hugeAnswer || stalls;
  const answerBytes = stalls ? within({ least: 128 * KIB, most: 256 * KIB }) : order.answerBytes;
  // A reset toward HTTP/1.1 costs a connection, and the bounds on reuse allow for few.
  const cancels = http2 && chance(isLong ? 0.15 : toHttp2 ? 0.08 : 0.01);
  const settings = (): Settings | undefined =>
    chance(isLong ? 0.6 : 0.08) ? newSettings(random) : undefined;
  return {
    ...order,
    uploadBytes: hugeUpload ? within(HUGE_BYTES) : order.uploadBytes,
    answerBytes: hugeAnswer ? within(HUGE_BYTES) : answerBytes,
    // With pauses as well, it would keep its place at an inbound entry until those behind it time out.
    pauseMs: isLong ? 1 : order.pauseMs,
    // HTTP/1.1 cannot carry both a length and trailers.
    chunked: order.chunked || trailers,
    trailers,
    leavesAfterMs: cancels ? within({ least: 1, most: isLong ? 400 : 60 }) : undefined,
    stallMs: stalls ? within(STALLS_MS) : undefined,
    paddingBytes: chance(0.06) ? within(PADDING_BYTES) : undefined,
    clientSettings: http2 ? settings() : undefined,
    podSettings: toHttp2 ? settings() : undefined,
  };
}

/** Where the request meets filters, if it gets so far. */
export function placesOf({ trial, way, page }: Order): Place[] {
  if (trial) return [trial.place];
  if (way !== 'inbound') return ['listener'];
  // A listener's cache would keep most of these from the entry's.
  return page === undefined ? ['listener', 'inbound'] : ['inbound'];
}

export function headersOf(order: Order): Record<string, string> {
  return {
    [ORDER_FIELD]: JSON.stringify(order),
    [WAY_FIELD]: order.way,
    [POD_FIELD]: order.toHttp2 ? 'http2' : 'http1',
    [PLACE_FIELD]: placesOf(order).join(),
    [ID_FIELD]: String(order.id),
    [CROWD_FIELD]: String(order.trial?.crowd ?? order.id),
    origin: ORIGIN,
    apikey: API_KEY,
    cookie: SESSION,
    ...(order.page === undefined && { authorization: `Basic ${btoa(`${USER}:${PASSWORD}`)}` }),
    ...trialOf(order).headers,
  };
}

/** A signed link, unless a trial brings its own query. */
export function pathOf(order: Order): string {
  if (order.kind === 'gRPC') return signed('/shop.Orders/Download');
  const { path = order.page === undefined ? '/' : `/pages/${order.page}` } = trialOf(order);
  return path.includes('?') ? path : signed(path);
}

export function uploadOf({ id, uploadBytes }: Order): Buffer {
  return noise(`upload ${id}`, uploadBytes);
}

/** The request's id, a checksum of the upload that arrived, and bytes that follow from both. */
export function answerTo({ id, answerBytes, page }: Order, upload: Buffer): Buffer {
  // From 1 KiB to 128 KiB.
  if (page !== undefined) return noise(`page ${page}`, 1024 << page);
  const label = `${id} ${createHash('sha256').update(upload).digest('hex')}\n`;
  return Buffer.concat([Buffer.from(label), noise(label, answerBytes)]);
}

export function noise(key: string, outputLength: number): Buffer {
  if (outputLength === 0) return Buffer.alloc(0);
  return createHash('shake128', { outputLength }).update(key).digest();
}
