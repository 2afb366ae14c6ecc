import { createServer, type Socket } from 'node:net';
import { Memory } from '../../support/memory.js';
import type { Runtime } from '../../support/runtime.js';
import type { Caller, ClientLimits, IncomingRequest } from '../http/caller.js';
import { NO_FIELDS } from '../http/fields.js';
import { plainIp, type Address } from '../net/address.js';
import { listen } from '../net/listen.js';
import { Http1Server } from './server/server.js';

const MAX_CONNECTIONS = 1024;
const LIMITS: ClientLimits = {
  headTimeout: 10_000,
  clientIdle: 5000,
  // A probe such as `printf … | nc` half-closes at once, however long the readiness checks take.
  halfCloseGrace: 3_600_000,
};

export interface Page {
  readonly status: number;
  readonly body: string;
  /** Default: plain text. */
  readonly type?: string;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface PageRequest {
  /** GET for HEAD too. */
  readonly method: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly request: IncomingRequest;
}

/** Gives nothing for a path that it does not serve. */
export type Pages = (visit: PageRequest) => Page | undefined | Promise<Page | undefined>;

export function json(value: unknown, status = 200, type = 'application/json'): Page {
  return { status, type, body: `${JSON.stringify(value)}\n` };
}

export function answerWith(caller: Caller, page: Page): void {
  const { status, type = 'text/plain; charset=utf-8' } = page;
  const body = Buffer.from(page.body);
  const fields = Object.entries({
    'Content-Type': type,
    'Content-Length': String(body.length),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...page.headers,
  }).flat();
  caller.respond({ status, fields });
  caller.write(body);
  caller.end(NO_FIELDS);
  caller.discardBody();
}

/** A small HTTP server. Each page, status included, is complete before any of it is sent. */
export class Site {
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
    this.#accept(socket),
  );
  readonly #http: Http1Server;
  readonly #sockets = new Set<Socket>();

  constructor(
    private readonly pages: Pages,
    private readonly runtime: Pick<Runtime, 'clock' | 'log'>,
    /** The methods that reach the pages besides GET and HEAD. */
    private readonly extraMethods: readonly string[] = [],
  ) {
    this.#server.maxConnections = MAX_CONNECTIONS;
    this.#http = new Http1Server({
      limits: LIMITS,
      clock: runtime.clock,
      // Outside the budget, so that probes are answered under any pressure.
      memory: new Memory(runtime.clock),
      serve: (caller) =>
        void this.#pageFor(caller.request).then((page) => answerWith(caller, page)),
      onRejected: () => undefined,
      allowsOverlap: () => true,
    });
  }

  open(address: Address, setting: string): Promise<Address> {
    return listen(this.#server, address, setting, this.runtime.log);
  }

  close(): Promise<void> {
    const closed = new Promise<void>((resolve) => this.#server.close(() => resolve()));
    for (const socket of this.#sockets) socket.destroy();
    return closed;
  }

  #accept(socket: Socket): void {
    this.#sockets.add(socket);
    socket.on('error', () => undefined).once('close', () => this.#sockets.delete(socket));
    this.#http.accept(socket, {
      ip: plainIp(socket.remoteAddress),
      secure: false,
      trusts: () => false,
    });
  }

  async #pageFor(request: IncomingRequest): Promise<Page> {
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    if (method !== 'GET' && !this.extraMethods.includes(method)) {
      const allowed = ['GET', 'HEAD', ...this.extraMethods].join(', ');
      return { status: 405, body: `this takes only ${allowed}\n`, headers: { Allow: allowed } };
    }
    const [, path = '', query] = /^([^?]*)(.*)$/s.exec(request.target) ?? [];
    try {
      const page = await this.pages({ method, path, query: new URLSearchParams(query), request });
      return page ?? { status: 404, body: 'not found\n' };
    } catch (error) {
      this.runtime.log.error({ err: error }, 'a page failed');
      return { status: 500, body: 'internal error\n' };
    }
  }
}
