// Imported lazily, and only when a `service` is configured.
import type { KubernetesConfig } from '../../../config/schema/index.js';
import type { ServiceReference } from '../../../config/schema/source.js';
import type { Environment, Runtime } from '../../../support/runtime.js';
import { KubernetesApi } from './api.js';
import { Cluster } from './cluster.js';
import { loadCredentials } from './credentials.js';
import { ServiceDiscovery } from './service.js';

export type FollowService = (service: ServiceReference) => ServiceDiscovery;

/** Throws if there are no credentials. `root` is for tests. */
export function openCluster(
  config: KubernetesConfig,
  env: Environment,
  runtime: Runtime,
  root = '',
): FollowService {
  const cluster = new Cluster(new KubernetesApi(() => loadCredentials(env, root)), runtime);
  return (service) => new ServiceDiscovery(cluster, service, config, runtime);
}
