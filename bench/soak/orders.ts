import { createHash } from 'node:crypto';
import type { Random } from '../../src/support/clock.js';
import { times } from '../support/lists.js';
import { pick, shuffled } from '../support/random.js';
import { API_KEY, PASSWORD, SESSION, signed, USER } from './credentials.js';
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
  readonly way: Way;
  readonly uploadBytes: number;
  readonly answerBytes: number;
  /** Whether HTTP/1.1 bodies go in chunks, and not with a length. */
  readonly chunked: boolean;
  /** Before the answer's head. */
  readonly workMs: number;
  /** Between the pieces of the answer. */
  readonly pauseMs: number;
  /** The client hangs up after the first piece. */
  readonly leaves: boolean;
  /** Set for a GET of one of a few pages, whose answer is the same for all and may be cached. */
  readonly page?: number | undefined;
  /** Set if a filter must act on it. Those that are sent together have the same `crowd`. */
  readonly trial?: { readonly name: TrialName; readonly place: Place; readonly crowd: number };
}

export const ORDER_FIELD = 'x-order';
/** What the sidecar routes by. */
export const WAY_FIELD = 'x-way';
/** Takes a request past a listener's filters, so that it tries those of an inbound entry. */
export const PLACE_FIELD = 'x-place';
export const ID_FIELD = 'x-id';
/** What the tight limits count by. It also keeps a crowd on one inbound entry. */
export const CROWD_FIELD = 'x-crowd';

/** Marks the copies that a mirror has made. */
export const COPY_FIELD = 'x-copy';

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
  const [trial, secure] = [{ name, place, crowd: nextId() }, random() < 0.3];
  return times(crowd, () => ({
    id: nextId(),
    kind: 'GET',
    secure,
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
  const kind = pick(KINDS, random);
  // A large body is past what is kept for a retry at no charge, and past an HTTP/2 stream's first window.
  const size = (): number => Math.ceil(random() * (random() < 0.05 ? 256 * 1024 : 4096));
  return {
    id,
    kind,
    secure: random() < 0.3,
    way: pick(WAYS, random),
    uploadBytes: kind === 'GET' ? 0 : size(),
    answerBytes: size(),
    chunked: random() < 0.5,
    workMs: Math.floor(random() * 80),
    pauseMs: random() < 0.1 ? 300 : 1,
    leaves: random() < 0.02,
    page: kind === 'GET' && random() < 0.4 ? Math.floor(random() * PAGES) : undefined,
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

function noise(key: string, outputLength: number): Buffer {
  if (outputLength === 0) return Buffer.alloc(0);
  return createHash('shake128', { outputLength }).update(key).digest();
}
