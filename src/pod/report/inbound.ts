import { answerWith } from '../../wire/http1/site.js';
import { MAX_BODY_BYTES } from '../../config/schema/upstream.js';
import type { InboundConfig } from '../../config/schema/report.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Caller } from '../../wire/http/caller.js';
import { Connections } from '../../traffic/exchange/connections.js';
import { newPseudonym, type Destination } from '../../traffic/exchange/destination.js';
import type { Proxy } from '../../traffic/exchange/proxy.js';
import { RetryBudget } from '../../traffic/exchange/retry-budget.js';
import type { Runtime } from '../../support/runtime.js';
import type { AppPort } from './app-port.js';
import { isLoadPath, loadPage } from './load-page.js';
import type { RateLimit } from './rate-limit.js';
import type { Reporter } from './reporter.js';
import { asksForOrca, attachReport } from './attach-report.js';

/** With no budget, only what costs none is tried again: a stale connection, or a refused stream. */
const RETRY = {
  attempts: 1,
  statuses: [],
  onTimeout: false,
  maxBody: MAX_BODY_BYTES,
  budget: 0,
  minPerSecond: 0,
};

/** Stands in front of one port of the app: passes every request on, and answers load polls itself. */
export class Inbound {
  readonly #destination: Destination;

  constructor(
    readonly config: InboundConfig,
    readonly app: AppPort,
    dialer: Dialer,
    private readonly reporter: Reporter,
    private readonly limit: RateLimit,
    runtime: Runtime,
  ) {
    this.#destination = {
      upstream: app,
      config: { timeouts: config.timeouts, retry: RETRY, queue: { size: 0, timeout: 0 } },
      connections: new Connections(() => config.protocol, dialer, config.timeouts.keepAlive),
      budget: new RetryBudget(RETRY, runtime.clock),
      pseudonym: newPseudonym(),
      annotations: attachReport(reporter),
    };
  }

  serve(caller: Caller, proxy: Proxy): void {
    const { method, target } = caller.request;
    if ((method === 'GET' || method === 'HEAD') && isLoadPath(target))
      void this.#answerPoll(caller);
    else proxy.serve(caller, this.#destination);
  }

  close(): void {
    this.#destination.connections.close();
  }

  async #answerPoll(caller: Caller): Promise<void> {
    // An app that is down has no load, and must not look idle: any status would be an answer.
    if (await this.app.refusesConnections()) {
      caller.abort();
      return;
    }
    const { request } = caller;
    const page = await loadPage(this.reporter, this.limit, {
      client: request.peer.ip,
      asksForOrca: asksForOrca(request),
    });
    answerWith(caller, page);
  }
}
