import { createServer } from 'node:net';
import type { Address } from '../../wire/net/address.js';
import { linger } from '../../wire/net/linger.js';
import { listen } from '../../wire/net/listen.js';
import type { Log } from '../../support/runtime.js';
import type { Reporter } from './reporter.js';

const MAX_CONNECTIONS = 256;

export type Condition = 'ready' | 'not ready' | 'stopping';

/** HAProxy keeps whatever a line does not mention, so each says all that applies. */
export async function agentLine(
  condition: Condition,
  reporter: Reporter | undefined,
): Promise<string> {
  if (condition === 'stopping') return 'drain\n';
  if (condition === 'not ready') return 'down #not ready\n';
  const report = await reporter?.current().catch(() => undefined);
  // Never 0%, which would drain a pod that is only busy.
  return report ? `up ready ${Math.max(1, Math.round(100 * report.headroom))}%\n` : 'up ready\n';
}

/** The port of HAProxy's `agent-check`: one line for each connection. */
export class HaproxyAgent {
  readonly #server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', () => undefined);
    void this.line().then((line) => {
      socket.write(line);
      linger(socket);
    });
  });

  constructor(
    private readonly line: () => Promise<string>,
    private readonly log: Log,
  ) {
    this.#server.maxConnections = MAX_CONNECTIONS;
  }

  open(address: Address): Promise<Address> {
    return listen(this.#server, address, 'report.haproxyListen', this.log);
  }

  close(): void {
    this.#server.close();
  }
}
