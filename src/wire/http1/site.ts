import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Address } from '../net/address.js';
import { listen } from '../net/listen.js';
import type { Log } from '../../support/runtime.js';

const MAX_CONNECTIONS = 1024;
const REQUEST_TIMEOUT_MS = 10_000;

export interface Page {
  readonly status: number;
  readonly body: string;
  /** Default: plain text. */
  readonly type?: string;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Visit {
  /** GET for HEAD too. */
  readonly method: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly message: IncomingMessage;
}

/** Gives nothing for a path that it does not serve. */
export type Pages = (visit: Visit) => Page | undefined | Promise<Page | undefined>;

export function json(value: unknown, status = 200, type = 'application/json'): Page {
  return { status, type, body: `${JSON.stringify(value)}\n` };
}

export function fieldsOf({ body, type = 'text/plain; charset=utf-8', headers }: Page): string[] {
  return Object.entries({
    'Content-Type': type,
    'Content-Length': String(Buffer.byteLength(body)),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...headers,
  }).flat();
}

/** A small server. A page is whole, status and all, before any byte of it is sent. */
export class Site {
  readonly #server = createServer(
    { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: REQUEST_TIMEOUT_MS / 2 },
    (message, response) => void this.#answer(message, response),
  );

  constructor(
    private readonly pages: Pages,
    private readonly log: Log,
    /** The methods that reach the pages besides GET and HEAD. */
    private readonly changing: readonly string[] = [],
  ) {
    // A probe such as `printf … | nc` closes its half before the answer is ready.
    Object.assign(this.#server, { maxConnections: MAX_CONNECTIONS, httpAllowHalfOpen: true });
  }

  open(address: Address, setting: string): Promise<Address> {
    return listen(this.#server, address, setting, this.log);
  }

  close(): Promise<void> {
    const closed = new Promise<void>((resolve) => this.#server.close(() => resolve()));
    this.#server.closeAllConnections();
    return closed;
  }

  async #answer(message: IncomingMessage, response: ServerResponse): Promise<void> {
    const page = await this.#pageFor(message);
    response.writeHead(page.status, fieldsOf(page)).end(page.body);
  }

  async #pageFor(message: IncomingMessage): Promise<Page> {
    const method = message.method === 'HEAD' ? 'GET' : (message.method ?? '');
    if (method !== 'GET' && !this.changing.includes(method)) {
      const allowed = ['GET', 'HEAD', ...this.changing].join(', ');
      return { status: 405, body: `this takes only ${allowed}\n`, headers: { Allow: allowed } };
    }
    const [, path = '', query] = /^([^?]*)(.*)$/s.exec(message.url ?? '') ?? [];
    try {
      const page = await this.pages({ method, path, query: new URLSearchParams(query), message });
      return page ?? { status: 404, body: 'not found\n' };
    } catch (error) {
      this.log.error({ err: error }, 'a page failed');
      return { status: 500, body: 'internal error\n' };
    }
  }
}
