import { createPolicy } from '../fleet/balance/index.js';
import type { Locality } from '../fleet/balance/near.js';
import type { Policy } from '../fleet/table/policy.js';
import { backendChecks, type TrafficPort } from '../checks/index.js';
import type { HedgeConfig } from '../config/schema/balancing.js';
import type { ServiceReference } from '../config/schema/source.js';
import type { UpstreamConfig } from '../config/schema/upstream.js';
import { fixedSet, type Discovery } from '../fleet/discovery/discovery.js';
import type { Sources } from '../fleet/discovery/index.js';
import { HealthChecker } from '../fleet/health/checker.js';
import { Ejector } from '../fleet/health/ejector.js';
import { loadReportLayer } from '../traffic/exchange/load-reports.js';
import { LoadPoller } from '../fleet/load/poller.js';
import { ReportReader } from '../fleet/load/reader.js';
import { httpLoadSource } from '../fleet/load/source.js';
import type { Protocol } from '../wire/http/transport.js';
import { Dialer } from '../wire/net/dialer.js';
import type { Identity } from '../wire/net/identity.js';
import { Affinity } from '../traffic/exchange/affinity.js';
import { acceptWaitLayer } from '../traffic/exchange/decline.js';
import { createHedging, type Destination, type Hedging } from '../traffic/exchange/destination.js';
import { newPseudonym } from '../traffic/exchange/forwarded.js';
import { Http2Tunnels } from '../traffic/exchange/http2-tunnels.js';
import { ConnectionPool } from '../traffic/exchange/pool.js';
import { RetryBudget } from '../traffic/exchange/retry.js';
import { keyReader } from '../traffic/exchange/request-key.js';
import { StickyCookie } from '../traffic/routing/sticky.js';
import type { Memory } from '../support/memory.js';
import { fingerprintOf, Renewable } from '../support/renewable.js';
import type { Runtime } from '../support/runtime.js';
import { logChanges } from '../observe/telemetry/upstream-log.js';
import type { Backend, BackendState, Endpoint, BackendFlags } from '../fleet/table/backend.js';
import { Upstream, type UpstreamOptions } from '../fleet/table/upstream.js';

/** Longer than any sensible interval of a readiness check. */
const BETWEEN_CHECKS_MS = 600_000;

/** What all fleets of a process share. */
export interface FleetContext {
  readonly sources: Sources;
  readonly here: Locality;
  readonly runtime: Runtime;
  readonly memory: Memory;
  readonly identity: Identity;
  /** A fleet has replaced its `destination`, other than for new settings. */
  readonly onRebuilt: () => void;
}

/**
 * One upstream with all that works for it: discovery, health and polls write, the proxy takes leases.
 * The table lasts for as long as the upstream's name does; each part, for as long as its settings.
 */
export class Fleet {
  readonly upstream: Upstream;
  destination: Destination;
  readonly #pseudonym = newPseudonym();
  readonly #http2Tunnels: Http2Tunnels;
  readonly #discovery = new Renewable<Discovery>();
  readonly #policy = new Renewable<Policy>();
  readonly #budget = new Renewable<RetryBudget>();
  readonly #hedging = new Renewable<Hedging>();
  readonly #reader = new Renewable<ReportReader>();
  readonly #connections = new Renewable<ConnectionPool>((old) => old.retire());
  readonly #sticky = new Renewable<StickyCookie>((old) => old.stop());
  readonly #affinity = new Renewable<Affinity>();
  readonly #checker = new Renewable<HealthChecker>((old) => old.stop());
  readonly #poller = new Renewable<LoadPoller>((old) => old.stop());
  readonly #ejector = new Renewable<Ejector>((old) => {
    old.stop();
    this.#updateAll({ ejected: false });
  });
  /** The discovery that has been started. */
  #followed: Discovery | undefined;
  #endpoints: readonly Endpoint[] = [];
  /** The protocol that their Service declares by `appProtocol`. */
  #declared: Protocol = 'http1';
  #hasHadBackends = false;
  /** The discovery that gave `#endpoints`, which may be the one before a reload. */
  #endpointsSource: Discovery | undefined;

  /** Nothing runs until `start`. Throws if a certificate cannot be used. */
  constructor(
    readonly name: string,
    public config: UpstreamConfig,
    private readonly context: FleetContext,
  ) {
    const { clock, log } = context.runtime;
    this.upstream = new Upstream(name, this.#rules(), clock);
    this.upstream.on('removed', (backend) => this.destination.connections.onDeparted(backend));
    this.upstream.on('retired', (backend) => this.destination.connections.forget(backend));
    logChanges(this.upstream, log);
    this.#http2Tunnels = new Http2Tunnels(clock);
    this.destination = this.#assemble();
  }

  get discovery(): Discovery {
    return this.#discovery.current ?? fixedSet([]);
  }

  /** Why the set of backends may be missing or out of date. */
  get problem(): string | undefined {
    const { problem } = this.discovery;
    const inherited = this.#endpointsSource !== this.discovery && this.#endpoints.length > 0;
    return problem && inherited
      ? `${problem}; traffic still goes to the backends of the source before`
      : problem;
  }

  /** Set if it has no backends because the API server has refused it from the start. */
  get refusal(): string | undefined {
    return this.#hasHadBackends ? undefined : this.discovery.refusal;
  }

  /** Whether a request may have to wait for one of its backends. */
  get hasQueue(): boolean {
    const { maxInFlight, servers = [] } = this.config;
    return [maxInFlight, ...servers.map((server) => server.maxInFlight)].some(Boolean);
  }

  get poller(): LoadPoller | undefined {
    return this.#poller.current;
  }

  get ejector(): Ejector | undefined {
    return this.#ejector.current;
  }

  get reader(): ReportReader | undefined {
    return this.#reader.current;
  }

  /** With its namespace filled in. */
  get service(): ServiceReference | undefined {
    const { service } = this.config;
    return service && { ...service, namespace: this.discovery.namespace };
  }

  /** Resolves when the first discovery, checks and polls have answered or timed out. */
  async start(): Promise<void> {
    await this.#follow();
    await Promise.all([this.poller?.settled(), this.#checker.current?.settled()]);
  }

  /** For a readiness check. With no active check, it is polls that find a backend refusing. */
  states(): BackendState[] {
    if (!this.config.check) this.poller?.keepAwake(BETWEEN_CHECKS_MS);
    return this.upstream.backends.map(({ state }) => state);
  }

  runsAs(config: UpstreamConfig): boolean {
    return fingerprintOf(config) === fingerprintOf(this.config);
  }

  /** Takes new settings, keeping what is known of the backends that stay. */
  configure(config: UpstreamConfig): void {
    this.config = config;
    this.upstream.configure(this.#rules());
    this.destination = this.#assemble();
    // The new settings may need polls where the old ones let them rest.
    this.poller?.keepAwake();
    if (!config.check) this.#updateAll({ check: undefined });
    if (!config.load) this.#updateAll({ poll: 'answered' });
    if (this.discovery === this.#followed) this.#reconcile();
    else void this.#follow();
  }

  /** Requests in flight may finish. */
  async stop(): Promise<void> {
    this.#followed?.stop();
    this.#followed = undefined;
    this.poller?.stop();
    this.#ejector.current?.stop();
    this.destination.connections.retire();
    await this.#checker.current?.stop();
  }

  #rules(): UpstreamOptions {
    const { policy: name, slowStart, hashLoadBound, prefer, fallback, strict, check } = this.config;
    const { runtime, here } = this.context;
    const hasAffinity = this.config.affinity !== undefined;
    const balancing = { policy: name, slowStart, hashLoadBound, prefer, hasAffinity };
    const policy = this.#policy.renew(balancing, () =>
      createPolicy(balancing, runtime.random, here),
    );
    return { policy, fallback, strict, checked: check !== undefined };
  }

  #assemble(): Destination {
    const { upstream, config } = this;
    const { runtime, sources, memory, identity } = this.context;
    const { service, servers, dns, proxyProtocol, timeouts, retry, hashKey } = config;
    // A Service can declare only HTTP/2: a port that it calls `http` may take gRPC calls too.
    const protocol = config.protocol ?? (this.#declared === 'http2' ? 'http2' : undefined);
    this.#discovery.renew([service, servers, dns], () =>
      sources.discoveryOf(config, this.#endpoints),
    );

    // A pod's certificate names its Service, not its address.
    const serviceName = service && `${service.name}.${this.discovery.namespace ?? ''}.svc`;
    const tls = config.tls && { ...config.tls, serverName: config.tls.serverName ?? serviceName };
    const mtls = config.mtls ? { ...config.mtls, identity, serverName: serviceName } : undefined;
    const link = { protocol, tls, mtls, proxyProtocol, timeoutMs: timeouts.connect };
    // A Service says nothing of the fallback.
    const ofFallback = config.protocol;
    const protocolOf = (backend: Backend): Protocol | undefined =>
      backend === upstream.fallback ? ofFallback : protocol;
    const connections = this.#connections.renew(
      [link, ofFallback, timeouts.keepAlive],
      () => new ConnectionPool(protocolOf, new Dialer(link, runtime), timeouts.keepAlive, memory),
    );
    this.#renewHealthAndPolls(link, connections.dialer);

    const sticky = this.#sticky.renew(config.sticky, () =>
      config.sticky ? new StickyCookie(upstream, config.sticky) : undefined,
    );
    const reports =
      this.reader &&
      loadReportLayer(this.reader, (backend, reading) => this.poller?.hear(backend, reading));
    const declining =
      reports && config.declines > 0 ? { upstream, most: config.declines } : undefined;
    const affinity = this.#affinity.renew(config.affinity, () =>
      config.affinity ? new Affinity(config.affinity, upstream, runtime.clock) : undefined,
    );
    // The last is next to the wire, so that the report in a decline is heard too.
    const layers = [
      sticky?.layer,
      affinity?.layer,
      declining && acceptWaitLayer(this.#pseudonym),
      reports,
    ];
    const hedgingWith = (hedge: HedgeConfig): Hedging =>
      createHedging(upstream, hedge, runtime.clock);
    return {
      upstream,
      config,
      declining,
      hedging: this.#hedging.renew(config.hedge, () =>
        config.hedge ? hedgingWith(config.hedge) : undefined,
      ),
      hedgingWith,
      connections,
      http2Tunnels: this.#http2Tunnels,
      budget: this.#budget.renew(retry, () => new RetryBudget(retry, runtime.clock)),
      pseudonym: this.#pseudonym,
      send: layers.reduceRight((next, layer) => layer?.(next) ?? next, connections.send),
      asksForReports: reports !== undefined,
      affinity,
      endsAtHalfClose: affinity?.isByPrompt,
      keyOf: hashKey && keyReader(hashKey),
      sessionOf: sticky?.sessionOf,
    };
  }

  /** The background flow: ejection, checks and polls. */
  #renewHealthAndPolls(link: TrafficPort, dialer: Dialer): void {
    const { upstream } = this;
    const { runtime } = this.context;
    const { passive, check, load } = this.config;
    // A backend that failed when it was spoken to in another way gets a new start.
    this.#ejector.renew([passive, link.protocol, link.tls, link.mtls, link.proxyProtocol], () =>
      passive ? new Ejector(upstream, passive, runtime.clock) : undefined,
    );
    this.#checker.renew([check, link], () => {
      if (!check) return undefined;
      const checkAt = backendChecks(check.subject, link, runtime);
      return new HealthChecker(upstream, check, ({ address }) => checkAt(address), runtime);
    });
    const reader = this.#reader.renew(load && load.metric, () =>
      load ? new ReportReader(load.metric) : undefined,
    );
    this.#poller.renew([load, link], () => {
      if (!load || !reader) return undefined;
      const via =
        load.port === undefined
          ? { protocol: link.protocol, dialer }
          : {
              protocol: 'http1' as const,
              dialer: new Dialer({ timeoutMs: link.timeoutMs }, runtime),
            };
      return new LoadPoller(
        upstream,
        load,
        ({ address }) => httpLoadSource(address, load, via, reader, runtime.clock),
        runtime,
        () => ({
          needsReports: this.config.policy === 'lowest-report',
          keepAliveMs: this.config.timeouts.keepAlive,
        }),
      );
    });
  }

  /** When one source replaces another, the old set stands until the new one has had its first try. */
  async #follow(): Promise<void> {
    const [before, discovery] = [this.#followed, this.discovery];
    let heldBack = before !== undefined;
    this.#followed = discovery;
    const started = discovery.start((endpoints) => {
      this.#endpoints = endpoints;
      this.#endpointsSource = discovery;
      this.#hasHadBackends ||= endpoints.length > 0;
      if (!heldBack) this.#reconcile();
    });
    // Only now, so that a watch that the two share stays open.
    before?.stop();
    await started;
    if (heldBack && discovery === this.#followed) this.#reconcile();
    heldBack = false;
  }

  #reconcile(): void {
    // A Service with no pods lists no ports either, and what it said last stands.
    const declared =
      this.#endpointsSource?.protocol ?? (this.#endpoints.length > 0 ? 'http1' : this.#declared);
    if (declared !== this.#declared) {
      this.#declared = declared;
      this.destination = this.#assemble();
      this.context.onRebuilt();
    }
    const { maxInFlight } = this.config;
    const limited = (each: Endpoint): Endpoint => ({
      ...each,
      maxInFlight: each.maxInFlight ?? maxInFlight,
    });
    this.upstream.reconcile(maxInFlight ? this.#endpoints.map(limited) : this.#endpoints);
  }

  #updateAll(change: Partial<BackendFlags>): void {
    this.upstream.updateAll(change, 'the configuration has changed');
  }
}
