import { answerWith } from '../../wire/http1/site.js';
import { MAX_BODY_BYTES } from '../../config/schema/upstream.js';
import type { InboundConfig } from '../../config/schema/report.js';
import type { InboundRouteConfig } from '../../config/schema/route.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import { ConnectionPool } from '../../traffic/exchange/pool.js';
import { orcaText, TEXT_FIELD } from '../../fleet/load/orca.js';
import { NO_FIELDS } from '../../wire/http/fields.js';
import { declineOf, offerIn } from '../../traffic/exchange/decline.js';
import type { Admission } from '../../traffic/listen/admission.js';
import type { Handler } from '../../traffic/exchange/context.js';
import type { Destination } from '../../traffic/exchange/destination.js';
import { forwardTo } from '../../traffic/exchange/exchange.js';
import { newPseudonym } from '../../traffic/exchange/forwarded.js';
import type { Target } from '../../traffic/exchange/handler.js';
import type { RouteCounts } from '../../traffic/exchange/route-counts.js';
import { accessRule } from '../../traffic/filters/access.js';
import type { Filter } from '../../traffic/filters/filter.js';
import { withTimeouts, type Chooser } from '../../traffic/routing/route.js';
import type { Directory } from '../../traffic/routing/directory.js';
import { routeTable } from '../../traffic/routing/table.js';
import { at } from '../../support/lookup.js';
import { RetryBudget } from '../../traffic/exchange/retry.js';
import type { Memory } from '../../support/memory.js';
import { abandon } from '../../wire/http/refuse.js';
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
    private readonly memory: Memory,
    private readonly runtime: Runtime,
  ) {
    const connections = new ConnectionPool(
      () => config.protocol,
      dialer,
      config.timeouts.keepAlive,
      memory,
    );
    this.#destination = {
      upstream: app,
      config: { timeouts: config.timeouts, retry: RETRY, queue: config.queue },
      connections,
      send: app.meter.backlog?.layer(connections.send) ?? connections.send,
      endsAtHalfClose: config.streams === 'work',
      budget: new RetryBudget(RETRY, runtime.clock),
      pseudonym: newPseudonym(),
    };
  }

  /** `filters` are those of each route. */
  routerOf(
    routes: InboundConfig['routes'],
    filters: readonly Filter[],
    directory: Directory,
    destinationOf: (upstream: string) => Destination,
  ): Chooser {
    const to = (handle: Handler, route?: InboundRouteConfig): Chooser => {
      const rule = route?.access?.dryRun === false ? accessRule(route.access, route) : undefined;
      const refuses = rule && ((request: IncomingRequest) => rule(request) !== undefined);
      const target = { upstream: route?.upstream ?? this.app.name, handle, refuses };
      return () => target;
    };
    return routeTable(
      routes.map((config, index) => {
        const { upstream, timeouts } = config;
        // Whoever answers, the load that a caller is told of is this pod's.
        const last = upstream
          ? attachReport(this.reporter)(forwardTo(withTimeouts(destinationOf(upstream), timeouts)))
          : this.#toApp(withTimeouts(this.#destination, timeouts));
        return { config, choose: to(at(filters, index)(last), config) };
      }),
      to(this.#toApp(this.#destination)),
      { directory },
    );
  }

  serve(caller: Caller, admission: Admission, route: Chooser, unrouted?: RouteCounts): void {
    const { method, target } = caller.request;
    if ((method === 'GET' || method === 'HEAD') && isLoadPath(target))
      return void this.#answerPoll(caller).catch((error: unknown) => {
        this.runtime.log.error({ err: error }, 'a load poll has met an internal error');
        abandon(caller);
      });
    const chosen = route(caller.request);
    if (!this.#decline(caller, chosen)) admission.serve(caller, chosen, unrouted);
  }

  close(): void {
    this.#destination.connections.close();
    this.app.close();
  }

  #toApp(destination: Destination): Handler {
    const reported = attachReport(this.reporter);
    const forRequests = reported(forwardTo(destination));
    if (!this.config.maxInFlight) return forRequests;
    const forChecks = reported(forwardTo({ ...destination, upstream: this.app.forChecks }));
    return (client, context, done) =>
      (isCheck(context.request) ? forChecks : forRequests)(client, context, done);
  }

  /** Hands the request back, if its caller allows that and would do better elsewhere. */
  #decline(caller: Caller, { refuses }: Target): boolean {
    const offer = offerIn(caller.request);
    if (!offer || isCheck(caller.request)) return false;
    const { app } = this;
    const isTooBusy = app.meter.isTooBusy(offer.acceptedMs, caller.request.fields);
    if (!isTooBusy && !app.isFull && this.memory.hasRoomFor('refusing')) return false;
    if (refuses?.(caller.request)) return false;
    this.declines++;
    const report = this.reporter.forAnswer(0);
    caller.respond(declineOf(offer, report ? [TEXT_FIELD, orcaText(report.metrics)] : NO_FIELDS));
    caller.end(NO_FIELDS);
    caller.discardBody();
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
