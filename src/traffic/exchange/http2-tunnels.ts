import type { Duplex } from 'node:stream';
import type { Clock } from '../../support/clock.js';
import { beginsHttp2 } from '../../wire/http2/preface.js';

/** A client that connects for each batch of calls is between two tunnels most of the time. */
const RECENT_MS = 10 * 60_000;

/** A CONNECT, or a connection to a `tcp` listener. */
export type TunnelKind = 'connect' | 'tcp';

/** Notices the tunnels to one upstream that carry HTTP/2, as gRPC does. All the calls in one reach one backend. */
export class Http2Tunnels {
  readonly #kinds = {
    connect: { open: 0, closedAtMs: -Infinity },
    tcp: { open: 0, closedAtMs: -Infinity },
  };

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** Whether such a tunnel is open, or closed recently. */
  has(kind: TunnelKind): boolean {
    const { open, closedAtMs } = this.#kinds[kind];
    return open > 0 || this.clock.now() - closedAtMs < RECENT_MS;
  }

  /**
   * Call it once the client is spliced. It consumes no bytes, and buffers fewer than the HTTP/2
   * preface has.
   */
  watch(client: Duplex, kind: TunnelKind): void {
    const tally = this.#kinds[kind];
    let before: Buffer | undefined;
    const look = (chunk: Buffer): void => {
      const start = before ? Buffer.concat([before, chunk]) : chunk;
      const isHttp2 = beginsHttp2(start);
      if (isHttp2 === undefined) return void (before = Buffer.from(start));
      client.off('data', look);
      if (!isHttp2) return;
      tally.open++;
      client.once('close', () => {
        tally.open--;
        tally.closedAtMs = this.clock.now();
      });
    };
    client.on('data', look);
  }
}
