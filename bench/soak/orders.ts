import { createHash } from 'node:crypto';
import type { Random } from '../../src/support/clock.js';
import { pick } from '../support/random.js';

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
}

export const ORDER_FIELD = 'x-order';
/** What the sidecar routes by. */
export const WAY_FIELD = 'x-way';

/** Marks the copies that a mirror has made. */
export const COPY_FIELD = 'x-copy';

const PAGES = 8;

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

export function newOrder(id: number, random: Random): Order {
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

export function headersOf(order: Order): Record<string, string> {
  return { [ORDER_FIELD]: JSON.stringify(order), [WAY_FIELD]: order.way };
}

export function pathOf({ page }: Order): string {
  return page === undefined ? '/' : `/pages/${page}`;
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
