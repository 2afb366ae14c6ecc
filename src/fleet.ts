import { POLICIES } from './balance/index.js';
import { withSlowStart } from './balance/slow-start.js';
import type { Check } from './checks/check.js';
import { serverChecks } from './checks/index.js';
import type { ServerCheckConfig } from './config/schema/check.js';
import type { Config } from './config/schema/index.js';
import type { ClientTlsConfig } from './config/schema/tls.js';
import type { ServiceReference, UpstreamConfig } from './config/schema/upstream.js';
import { fixedSet, type Discovery } from './discovery/discovery.js';
import type { FollowService } from './discovery/kubernetes/index.js';
import { HealthChecker } from './health/checker.js';
import { Ejector } from './health/ejector.js';
import { listenForReports } from './load/listening.js';
import { LoadPoller } from './load/poller.js';
import { ReportReader } from './load/reader.js';
import { httpLoadSource } from './load/source.js';
import { tcpAddress } from './net/address.js';
import { Dialer } from './net/dialer.js';
import { Destination } from './proxy/destination.js';
import type { Environment, Runtime } from './support/runtime.js';
import { logChanges } from './telemetry/upstream-log.js';
import type { Protocol } from './transport/backend-transport.js';
import type { Backend } from './upstream/backend.js';
import { Upstream } from './upstream/upstream.js';

/** One upstream with all that works for it: discovery, health and polls write, the proxy takes leases. */
export class Fleet {
  readonly upstream: Upstream;
  readonly destination: Destination;
  readonly poller: LoadPoller | undefined;
  readonly reader: ReportReader | undefined;
  readonly #checker: HealthChecker | undefined;
  readonly #ejector: Ejector | undefined;

  private constructor(
    readonly name: string,
    readonly config: UpstreamConfig,
    readonly discovery: Discovery,
    /** With its namespace filled in. */
    readonly service: ServiceReference | undefined,
    runtime: Runtime,
  ) {
    const { clock, random, log } = runtime;
    const { load, check, passive, fallback, strict, timeouts } = config;
    const policy = withSlowStart(POLICIES[config.policy](random), config.slowStart, random);
    this.upstream = new Upstream(name, { policy, fallback, strict, checked: !!check }, clock);
    logChanges(this.upstream, log);

    // A pod's certificate names its Service, not its address.
    const serviceName = service && `${service.name}.${service.namespace ?? ''}.svc`;
    const tls = config.tls && { ...config.tls, serverName: config.tls.serverName ?? serviceName };
    const dialer = new Dialer({ timeoutMs: timeouts.connect, tls }, runtime);
    const reader = (this.reader = load ? new ReportReader(load.metric) : undefined);
    const annotations = reader
      ? listenForReports(reader, (backend, reading) => this.poller?.hear(backend, reading))
      : {};
    this.destination = new Destination(this.upstream, config, dialer, annotations, runtime);
    this.upstream.on('retired', (backend) => this.destination.forget(backend));

    if (passive) this.#ejector = new Ejector(this.upstream, passive, clock);
    if (check) {
      const { port } = check.subject;
      const checkAt = serverChecks(
        port ? check.subject : onTrafficPort(check.subject, config.protocol, tls),
        runtime,
      );
      const checkOf = ({ address }: Backend): Check =>
        checkAt(port ? tcpAddress(address.host, port) : address);
      this.#checker = new HealthChecker(this.upstream, check, checkOf, runtime);
    }
    if (load && reader) {
      const link =
        load.port === undefined
          ? { protocol: config.protocol, dialer }
          : {
              protocol: 'http1' as const,
              dialer: new Dialer({ timeoutMs: timeouts.connect }, runtime),
            };
      this.poller = new LoadPoller(
        this.upstream,
        load,
        ({ address }) => httpLoadSource(address, load, link, reader, clock),
        runtime,
      );
    }
  }

  /** One for each upstream. The Kubernetes client is loaded only if one of them needs it. */
  static async createAll(
    { upstreams, kubernetes }: Pick<Config, 'upstreams' | 'kubernetes'>,
    env: Environment,
    runtime: Runtime,
  ): Promise<Fleet[]> {
    const fleets: Fleet[] = [];
    let follow: FollowService | undefined;
    for (const [name, config] of upstreams) {
      const { service, servers = [] } = config;
      if (service) {
        follow ??= (await import('./discovery/kubernetes/index.js')).openCluster(
          kubernetes,
          env,
          runtime,
        );
        const discovery = follow(service);
        fleets.push(
          new Fleet(
            name,
            config,
            discovery,
            { ...service, namespace: discovery.namespace },
            runtime,
          ),
        );
      } else {
        fleets.push(new Fleet(name, config, fixedSet(servers), undefined, runtime));
      }
    }
    return fleets;
  }

  /** Resolves when the first discovery, checks and polls have answered or timed out. */
  async start(): Promise<void> {
    await this.discovery.start((endpoints) => this.upstream.reconcile(endpoints));
    await Promise.all([this.poller?.settled(), this.#checker?.settled()]);
  }

  async stop(): Promise<void> {
    this.discovery.stop();
    this.poller?.stop();
    this.#ejector?.stop();
    this.destination.close();
    await this.#checker?.stop();
  }
}

/** A check of the traffic port speaks as the traffic does, unless it says otherwise. */
function onTrafficPort(
  check: ServerCheckConfig,
  protocol: Protocol,
  tls: ClientTlsConfig | false,
): ServerCheckConfig {
  const secured = { ...check, tls: check.tls ?? (tls || undefined) };
  return secured.type === 'http' ? { ...secured, protocol: secured.protocol ?? protocol } : secured;
}
