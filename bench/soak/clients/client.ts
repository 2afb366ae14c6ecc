import type { IncomingHttpHeaders } from 'node:http';
import type { Ending } from '../evidence.js';
import type { Order } from '../orders.js';
import type { Head } from '../trials.js';

export interface Listener {
  /** Not for WebSocket. Gives whether the request may get this answer, whose body then follows. */
  onHead(head: Head): boolean;
  onData(chunk: Buffer): void;
  onTrailers(trailers: IncomingHttpHeaders): void;
  /** Only the first call counts. */
  onEnd(ending: Ending): void;
}

/** A listener of the sidecar. With `ca`, it speaks TLS. */
export interface Door {
  readonly port: number;
  readonly ca?: Buffer;
}

/** Speaks one protocol to the sidecar, and never retries. */
export interface Client {
  /** Gives the function that hangs up. */
  send(order: Order, listener: Listener): () => void;
  close(): void;
}

export function broken({ message }: Error): Ending {
  return { as: 'broken', error: message };
}

/** Pods answer an ordinary request only with success, so a status with no `Proxy-Status` has no excuse. */
export function refused(headers: IncomingHttpHeaders, status: unknown): Ending {
  const error = /error=(\w+)/.exec(String(headers['proxy-status']))?.[1];
  return error ? { as: 'refused', error } : { as: 'broken', error: `status ${String(status)}` };
}
