import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { systemClock } from '../support/clock.js';

const WORKERS = 2;

/** A stand-in for a pod: two workers and a queue. Its load is the work that it has on hand. */
export class DemoBackend {
  /** Multiplies the time that a request takes. */
  slowdown = 1;
  /** A path that answers 500. */
  brokenPath: string | undefined;
  /** It answers all work with 404 at once, and so reports hardly any load. */
  refuses = false;
  #port = 0;
  #busy = 0;
  readonly #queue: ServerResponse[] = [];
  readonly #server = createServer(({ url }, response) => {
    if (url === '/load_average/') response.end(this.#load().toFixed(2));
    else if (url !== '/work') response.writeHead(url === this.brokenPath ? 500 : 200).end();
    else if (this.refuses) response.writeHead(404).end(this.name);
    else if (this.#queue.push(response) > 0) this.#work();
  });

  constructor(
    readonly name: string,
    readonly serviceMs: number,
  ) {}

  get address(): string {
    return `127.0.0.1:${this.#port}`;
  }

  /** After a stop, it returns on the same port. */
  async start(): Promise<void> {
    await once(this.#server.listen(this.#port, '127.0.0.1'), 'listening');
    this.#port = (this.#server.address() as AddressInfo).port;
  }

  /** As if it were killed: requests in flight are cut. */
  stop(): void {
    this.#queue.length = 0;
    this.#server.close().closeAllConnections();
  }

  #load(): number {
    return ((1 + this.#busy + this.#queue.length) * this.serviceMs * this.slowdown) / 100;
  }

  #work(): void {
    const response = this.#busy < WORKERS ? this.#queue.shift() : undefined;
    if (!response) return;
    this.#busy++;
    const finish = (): void => {
      this.#busy--;
      response.end(this.name);
      this.#work();
    };
    systemClock.after(this.serviceMs * this.slowdown * (0.5 + Math.random()), finish);
  }
}
