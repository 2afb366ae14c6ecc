import type { Config } from '../../config/schema/index.js';
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import type { Environment, Runtime } from '../../support/runtime.js';
import type { Endpoint } from '../table/backend.js';
import type { Discovery } from './discovery.js';
import { followDns, followServers } from './dns/index.js';
import type { FollowService } from './kubernetes/index.js';

export type SourceConfig = Pick<UpstreamConfig, 'service' | 'servers' | 'dns'>;

/** Gives each upstream the discovery that its source calls for. */
export class Sources {
  #follow: FollowService | undefined;

  constructor(
    private readonly config: Pick<Config, 'kubernetes' | 'resolver'>,
    private readonly env: Environment,
    private readonly runtime: Runtime,
  ) {}

  /** Loads the Kubernetes client if one of them needs it. Throws if there are no credentials. */
  async prepare(sources: Iterable<SourceConfig>): Promise<void> {
    if (this.#follow || ![...sources].some(({ service }) => service)) return;
    const { openCluster } = await import('./kubernetes/index.js');
    this.#follow = openCluster(this.config.kubernetes, this.env, this.runtime);
  }

  /** For a source that has been prepared. A host name starts with the addresses that it has in `known`. */
  discoveryOf({ service, dns, servers = [] }: SourceConfig, known: readonly Endpoint[]): Discovery {
    const { resolver } = this.config;
    if (service && this.#follow) return this.#follow(service);
    return dns
      ? followDns(dns, resolver, this.runtime)
      : followServers(servers, known, resolver, this.runtime);
  }
}
