import { POLICIES } from './balance/index.js';
import type { ServiceReference, UpstreamConfig } from './config/schema/upstream.js';
import { fixedSet, type Discovery } from './discovery/discovery.js';
import { LoadPoller } from './load/poller.js';
import { httpLoadSource } from './load/source.js';
import { Dialer } from './net/dialer.js';
import { Destination } from './proxy/destination.js';
import type { Environment, Runtime } from './support/runtime.js';
import { Upstream } from './upstream/upstream.js';

/** One upstream with all that works for it: discovery and polls write, the proxy takes leases. */
export class Fleet {
  readonly upstream: Upstream;
  readonly destination: Destination;
  readonly poller: LoadPoller | undefined;

  private constructor(
    readonly name: string,
    readonly config: UpstreamConfig,
    readonly discovery: Discovery,
    /** With its namespace filled in. */
    readonly service: ServiceReference | undefined,
    runtime: Runtime,
  ) {
    const { clock, random, log } = runtime;
    const { load, fallback, timeouts } = config;
    this.upstream = new Upstream(
      name,
      { policy: POLICIES[config.policy](random), fallback },
      clock,
    );
    for (const event of ['added', 'removed'] as const) {
      this.upstream.on(event, ({ address, endpoint: { pod } }) => {
        log.info({ upstream: name, backend: address.text, pod }, `backend ${event}`);
      });
    }

    // A pod's certificate names its Service, not its address.
    const serviceName = service && `${service.name}.${service.namespace ?? ''}.svc`;
    const tls = config.tls && { ...config.tls, serverName: config.tls.serverName ?? serviceName };
    const dialer = new Dialer({ timeoutMs: timeouts.connect, tls }, runtime);
    this.destination = new Destination(this.upstream, config, dialer, runtime);

    if (load) {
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
        ({ address }) => httpLoadSource(address, load, link, clock),
        runtime,
      );
    }
  }

  static async create(
    name: string,
    config: UpstreamConfig,
    env: Environment,
    runtime: Runtime,
  ): Promise<Fleet> {
    if (!config.service)
      return new Fleet(name, config, fixedSet(config.servers ?? []), undefined, runtime);
    const kubernetes = await import('./discovery/kubernetes/index.js');
    const api = new kubernetes.KubernetesApi(kubernetes.loadCredentials(env));
    const discovery = new kubernetes.ServiceDiscovery(api, config.service, runtime);
    const service = { ...config.service, namespace: discovery.namespace };
    return new Fleet(name, config, discovery, service, runtime);
  }

  /** Resolves when the first discovery and the first polls have answered or timed out. */
  async start(): Promise<void> {
    await this.discovery.start((endpoints) => this.upstream.reconcile(endpoints));
    await this.poller?.settled();
  }

  stop(): void {
    this.discovery.stop();
    this.poller?.stop();
    this.destination.close();
  }
}
