import type { Pages } from '../../wire/http1/site.js';
import type { InboundConfig, ReportConfig } from '../../config/schema/report.js';
import { Dialer } from '../../wire/net/dialer.js';
import { Memory } from '../../support/memory.js';
import type { Runtime } from '../../support/runtime.js';
import { AppPort } from './app-port.js';
import { asksForOrca } from './attach-report.js';
import { HaproxyAgent, type Condition } from './haproxy-agent.js';
import { Inbound } from './inbound.js';
import { isLoadPath, loadPage } from './load-page.js';
import { RateLimit } from './rate-limit.js';
import { requestReporter, signalReporter, type Reporter } from './reporter.js';
import { signalOf, sourceOf, type Source, type Surroundings } from './signals/index.js';
import type { Signal } from './signals/signal.js';

/** Measures this pod's own load, and builds all that tells of it. */
export class Reporting {
  readonly source: Source | undefined;
  readonly inbound: readonly Inbound[];
  /** The ports that Plimsoll has opened, which the `sockets` source leaves out. */
  readonly ownPorts = new Set<number>();
  readonly #signal: Signal | undefined;
  readonly #reporter: Reporter | undefined;
  readonly #limit: RateLimit;
  #agent: HaproxyAgent | undefined;

  constructor(
    private readonly config: ReportConfig,
    entries: readonly InboundConfig[],
    where: Surroundings,
    private readonly runtime: Runtime,
    memory = new Memory(runtime.clock),
  ) {
    const { clock } = runtime;
    const newLimit = (): RateLimit => new RateLimit(config.rateLimit, clock);
    const apps = entries.map((entry) => {
      const dialer = new Dialer({ timeoutMs: entry.timeouts.connect }, runtime);
      return { entry, dialer, app: new AppPort(entry, dialer, clock) };
    });
    const meters = apps.map(({ app }) => app.meter);

    this.source = sourceOf(config, where);
    this.#signal = signalOf(this.source, config, where, (port) => this.ownPorts.has(port), runtime);
    const ofPod = this.#signal && signalReporter(this.#signal, meters, runtime);
    this.#reporter = ofPod ?? (meters.length > 0 ? requestReporter(meters) : undefined);
    this.#limit = newLimit();
    // A model server's gauge of its queue goes into its entry's own report, and does not replace it.
    const gauge = this.source === 'gauge' ? ofPod : undefined;
    for (const { backlog } of meters)
      if (backlog && gauge) backlog.gauge = () => gauge.forAnswer(0);
    const reporterOf = ({ meter }: AppPort): Reporter =>
      ofPod && !meter.backlog?.gauge ? ofPod : requestReporter([meter], true);
    this.inbound = apps.map(
      ({ entry, app, dialer }) =>
        new Inbound(entry, app, dialer, reporterOf(app), newLimit(), memory, runtime),
    );
  }

  readonly pages: Pages = ({ path, request }) => {
    if (!isLoadPath(path)) return undefined;
    const poll = {
      client: request.peer.ip,
      asksForOrca: asksForOrca(request),
    };
    return loadPage(this.#reporter, this.#limit, poll);
  };

  /** Opens the port for HAProxy, if there is one, and gives its address. */
  async openAgent(condition: () => Promise<Condition> | Condition): Promise<string | undefined> {
    const { haproxyListen } = this.config;
    if (!haproxyListen) return undefined;
    this.#agent = new HaproxyAgent(
      async () => this.#unlessAppIsDown(await condition()),
      this.#reporter,
      this.runtime,
    );
    const { port, text } = await this.#agent.open(haproxyListen);
    this.ownPorts.add(port);
    return text;
  }

  /** An app that refuses connections has no load, and must not look idle. */
  async #unlessAppIsDown(condition: Condition): Promise<Condition> {
    if (condition !== 'ready' || this.inbound.length === 0) return condition;
    const refusals = await Promise.all(this.inbound.map(({ app }) => app.refusesConnections()));
    return refusals.every(Boolean) ? 'not ready' : condition;
  }

  close(): void {
    this.#signal?.stop?.();
    this.#agent?.close();
    for (const entry of this.inbound) entry.close();
  }
}
