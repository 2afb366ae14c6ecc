import { answerWith } from '../../wire/http1/site.js';
import { MAX_BODY_BYTES } from '../../config/schema/upstream.js';
import type { InboundConfig } from '../../config/schema/report.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Caller } from '../../wire/http/caller.js';
import { Connections } from '../../traffic/exchange/connections.js';
import { orcaText, TEXT_FIELD } from '../../fleet/load/orca.js';
import { NO_FIELDS } from '../../wire/http/fields.js';
import { decline, offerIn } from '../../traffic/exchange/decline.js';
import { newPseudonym, type Destination } from '../../traffic/exchange/destination.js';
import type { ExchangeContext } from '../../traffic/exchange/exchange.js';
import { forwardTo } from '../../traffic/exchange/forward.js';
import type { Handler } from '../../traffic/exchange/handler.js';
import type { Proxy } from '../../traffic/exchange/proxy.js';
import type { Filter } from '../../traffic/filters/filter.js';
import { withTimeouts, type Chooser } from '../../traffic/routing/route.js';
import { routeTable } from '../../traffic/routing/table.js';
import { at } from '../../support/lookup.js';
import { RetryBudget } from '../../traffic/exchange/retry-budget.js';
import type { Runtime } from '../../support/runtime.js';
import type { AppPort } from './app-port.js';
import { isCheck } from './is-check.js';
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
  /** Requests that it has handed back. */
  declines = 0;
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
      config: { timeouts: config.timeouts, retry: RETRY, queue: config.queue },
      connections: new Connections(() => config.protocol, dialer, config.timeouts.keepAlive),
      budget: new RetryBudget(RETRY, runtime.clock),
      pseudonym: newPseudonym(),
      annotations: attachReport(reporter),
    };
  }

  /** `filters` are those of each route. */
  routerOf(
    routes: InboundConfig['routes'],
    filters: readonly Filter[],
    context: ExchangeContext,
  ): Chooser {
    const to = (handle: Handler): Chooser => {
      const target = { upstream: this.app.name, handle };
      return () => target;
    };
    return routeTable(
      routes.map((config, index) => {
        const last = this.#toApp(withTimeouts(this.#destination, config.timeouts), context);
        return { config, choose: to(at(filters, index)(last)) };
      }),
      to(this.#toApp(this.#destination, context)),
    );
  }

  serve(caller: Caller, proxy: Proxy, route: Chooser): void {
    const { method, target } = caller.request;
    if ((method === 'GET' || method === 'HEAD') && isLoadPath(target))
      void this.#answerPoll(caller);
    else if (!this.#decline(caller)) proxy.serve(caller, route(caller.request));
  }

  close(): void {
    this.#destination.connections.close();
    this.app.close();
  }

  #toApp(destination: Destination, context: ExchangeContext): Handler {
    const forRequests = forwardTo(destination, context);
    if (!this.config.maxInFlight) return forRequests;
    const forChecks = forwardTo({ ...destination, upstream: this.app.forChecks }, context);
    return (client, done) => (isCheck(client.request) ? forChecks : forRequests)(client, done);
  }

  /** Hands the request back, if its caller allows that and would do better elsewhere. */
  #decline(caller: Caller): boolean {
    const offer = offerIn(caller.request);
    if (!offer || isCheck(caller.request)) return false;
    const { app } = this;
    if (!app.meter.isTooBusy(offer.acceptedMs) && !app.isFull) return false;
    this.declines++;
    const report = this.reporter.forAnswer(0);
    decline(caller, offer, report ? [TEXT_FIELD, orcaText(report.metrics)] : NO_FIELDS);
    return true;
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
