// Tries the calls that discovery makes, for each Service alone. Imported lazily.
import type { KubernetesConfig } from '../../../config/schema/index.js';
import type { ServiceReference } from '../../../config/schema/source.js';
import { systemClock } from '../../../support/clock.js';
import { messageOf } from '../../../support/errors.js';
import type { Environment } from '../../../support/runtime.js';
import { ApiError, KubernetesApi } from './api.js';
import { explain } from './cluster.js';
import { loadCredentials } from './credentials.js';
import { selectionOf } from './selection.js';

const TIMEOUT_MS = 8000;

export interface AccessResult {
  /** Such as "list endpointslices of orders.shop". */
  readonly action: string;
  readonly problem?: string;
  readonly status?: number | undefined;
}

/** Throws if there are no credentials. */
export function auditAccess(
  services: readonly ServiceReference[],
  config: KubernetesConfig,
  env: Environment,
): Promise<AccessResult[]> {
  const api = new KubernetesApi(() => loadCredentials(env));
  const results = new Map<string, Promise<AccessResult>>();
  for (const { name, namespace = api.namespace, port } of services) {
    const resources = typeof port === 'number' ? ([config.api, 'services'] as const) : [config.api];
    for (const resource of resources)
      for (const verb of ['list', 'watch']) {
        const action = `${verb} ${resource} of ${name}.${namespace}`;
        const attempt = async (): Promise<AccessResult> => {
          const { path, query } = selectionOf(resource, namespace, [name]);
          const over = new AbortController();
          const timer = systemClock.after(TIMEOUT_MS, () => over.abort());
          try {
            if (verb === 'list') await api.get(path, { ...query, limit: '1' }, over.signal);
            else await api.watch(path, query, over.signal);
            return { action };
          } catch (error) {
            const status = error instanceof ApiError ? error.status : undefined;
            const cause = over.signal.aborted ? 'the API server did not answer' : messageOf(error);
            return {
              action,
              status,
              problem: status === 403 ? explain(error, resource, namespace) : cause,
            };
          } finally {
            timer.cancel();
            over.abort();
          }
        };
        if (!results.has(action)) results.set(action, attempt());
      }
  }
  return Promise.all(results.values());
}
