import { createServer } from 'node:net';
import type { Address } from '../../wire/net/address.js';
import { linger } from '../../wire/net/linger.js';
import { listen } from '../../wire/net/listen.js';
import type { Runtime } from '../../support/runtime.js';
import type { Reporter } from './reporter.js';

const MAX_CONNECTIONS = 256;

export type Condition = 'ready' | 'not ready' | 'stopping';

/**
 * The port of HAProxy's `agent-check`: one line for each connection. It never says `ready`, `drain`
 * or `maint`, since each of them overwrites what an operator has set. A weight of 0% drains as well.
 */
export class HaproxyAgent {
  /**
   * Always sent: HAProxy keeps its last weight otherwise, which may be 0% from this pod's last run.
   */
  #weight = 100;
  readonly #server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', () => undefined);
    void this.#line().then((line) => {
      socket.write(line);
      linger(socket, this.runtime.clock);
    });
  });

  constructor(
    private readonly condition: () => Promise<Condition>,
    private readonly reporter: Reporter | undefined,
    private readonly runtime: Runtime,
  ) {
    this.#server.maxConnections = MAX_CONNECTIONS;
  }

  open(address: Address): Promise<Address> {
    return listen(this.#server, address, 'report.haproxyListen', this.runtime.log);
  }

  close(): void {
    this.#server.close();
  }

  async #line(): Promise<string> {
    const condition = await this.condition();
    if (condition === 'stopping') return '0%\n';
    if (condition === 'not ready') return 'down #not ready\n';
    const report = await this.reporter?.current().catch(() => undefined);
    // Never 0%, which would drain a pod that is only busy.
    if (report) this.#weight = Math.max(1, Math.round(100 * report.headroom));
    return `up ${this.#weight}%\n`;
  }
}
