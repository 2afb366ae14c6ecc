import type { Discovery } from '../../src/fleet/discovery/discovery.js';
import { KubernetesApi } from '../../src/fleet/discovery/kubernetes/api.js';
import { Cluster } from '../../src/fleet/discovery/kubernetes/cluster.js';
import { loadCredentials } from '../../src/fleet/discovery/kubernetes/credentials.js';
import { ServiceDiscovery } from '../../src/fleet/discovery/kubernetes/service.js';
import { kubernetes } from '../../src/config/schema/index.js';
import { readOptions } from '../../src/library/read.js';
import { QUIET_RUNTIME } from '../../src/support/runtime.js';

const SETTINGS = readOptions(kubernetes, {});

/** For one sidecar, gives the `Cluster` of each upstream. Those that share one share its watches. */
export type Sharing = (api: KubernetesApi) => () => Cluster;

export const WAYS: Record<string, Sharing> = {
  'A watch for each namespace'(api) {
    const cluster = new Cluster(api, QUIET_RUNTIME);
    return () => cluster;
  },
  'A watch for each Service': (api) => () => new Cluster(api, QUIET_RUNTIME),
};

/** Many sidecars' discovery, in this process. */
export class Sidecars {
  readonly #discoveries: Discovery[] = [];
  #count = 0;
  /** Those that have been given a set. */
  readonly #listed = new Set<Discovery>();
  #awaited: { readonly pod: string; missing: number; readonly reached: () => void } | undefined;

  constructor(
    private readonly kubeconfig: string,
    private readonly services: readonly string[],
    private readonly sharing: Sharing,
  ) {}

  get haveAllPods(): boolean {
    return this.#listed.size === this.#discoveries.length;
  }

  async add(): Promise<void> {
    this.#count++;
    const api = new KubernetesApi(() => loadCredentials({ KUBECONFIG: this.kubeconfig }));
    const clusterOf = this.sharing(api);
    const started = this.services.map((name) => {
      const discovery = new ServiceDiscovery(
        clusterOf(),
        { name, namespace: undefined, port: undefined },
        SETTINGS,
        QUIET_RUNTIME,
      );
      this.#discoveries.push(discovery);
      let newest: string | undefined;
      return discovery.start((set) => {
        this.#listed.add(discovery);
        const [before, awaited] = [newest, this.#awaited];
        newest = set.at(-1)?.pod;
        if (newest === before || !awaited || newest !== awaited.pod) return;
        if (--awaited.missing === 0) awaited.reached();
      });
    });
    await Promise.all(started);
  }

  /** Resolves when every sidecar has this as a Service's newest pod. */
  learnOf(pod: string): Promise<void> {
    return new Promise((reached) => (this.#awaited = { pod, missing: this.#count, reached }));
  }

  stop(): void {
    for (const discovery of this.#discoveries) discovery.stop();
  }
}
