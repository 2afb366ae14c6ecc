import type { V1EndpointSlice, V1Service } from '@kubernetes/client-node';
import type { ServiceReference } from '../../config/schema/upstream.js';
import { messageOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import type { Endpoint } from '../../upstream/backend.js';
import type { Discovery } from '../discovery.js';
import { ApiError, type KubernetesApi, type Query } from './api.js';
import { ListWatch } from './list-watch.js';
import { portProblem, readyEndpoints, type PortChoice } from './slices.js';

/** Even a Service with no pods keeps one slice. */
const NO_SLICES = 'there is no EndpointSlice for this Service; check its name and namespace';

/** What is known of one watched collection. */
interface Watched<T> {
  objects?: readonly T[];
  trouble?: string | undefined;
}

/** The ready pods of a Service. While the API server is away, the last set stands. */
export class ServiceDiscovery implements Discovery {
  problem: string | undefined;
  readonly namespace: string;
  readonly #slices: Watched<V1EndpointSlice> = {};
  /** Watched only for a port given by number, which the slices do not carry. */
  readonly #services: Watched<V1Service> | undefined;
  readonly #stopped = new AbortController();

  constructor(
    private readonly api: KubernetesApi,
    private readonly service: ServiceReference,
    private readonly runtime: Runtime,
  ) {
    this.namespace = service.namespace ?? api.namespace;
    this.#services = typeof service.port === 'number' ? {} : undefined;
  }

  start(onSet: (endpoints: readonly Endpoint[]) => void): Promise<void> {
    const { name } = this.service;
    return new Promise((resolve) => {
      const publish = (changed: boolean): void => {
        const { objects: slices, trouble } = this.#slices;
        if (this.#services && !this.#services.objects && !this.#services.trouble) return;
        if (slices && changed) onSet(readyEndpoints(slices, this.#port()));
        const mismatch =
          slices?.length === 0 ? NO_SLICES : slices && portProblem(slices, this.#port());
        this.#report(trouble ?? (mismatch && (this.#services?.trouble ?? mismatch)));
        if (slices ?? trouble) resolve();
      };
      const labelSelector = `kubernetes.io/service-name=${name}`;
      this.#follow(
        'apis/discovery.k8s.io/v1',
        'endpointslices',
        { labelSelector },
        this.#slices,
        publish,
      );
      if (!this.#services) return;
      const fieldSelector = `metadata.name=${name}`;
      this.#follow('api/v1', 'services', { fieldSelector }, this.#services, () => publish(true));
    });
  }

  stop(): void {
    this.#stopped.abort();
  }

  /** A number is the Service's own port; where the Service has none such, the pods'. */
  #port(): PortChoice {
    const declared = this.#services?.objects?.[0]?.spec?.ports?.find(
      ({ port, protocol = 'TCP' }) => port === this.service.port && protocol === 'TCP',
    );
    return declared ? (declared.name ?? '') : this.service.port;
  }

  #follow<T extends V1EndpointSlice | V1Service>(
    group: string,
    resource: string,
    query: Query,
    watched: Watched<T>,
    publish: (changed: boolean) => void,
  ): void {
    const path = `/${group}/namespaces/${this.namespace}/${resource}`;
    const observer = {
      onChange: (objects: readonly T[]) => {
        watched.objects = objects;
        publish(true);
      },
      onTrouble: (error?: unknown) => {
        watched.trouble = error === undefined ? undefined : this.#explain(error, resource);
        publish(false);
      },
    };
    void new ListWatch(this.api, { path, query }, observer, this.runtime).run(this.#stopped.signal);
  }

  #explain(error: unknown, resource: string): string {
    if (error instanceof ApiError && error.status === 403) {
      return (
        `forbidden to list and watch ${resource} in the namespace ${this.namespace}; ` +
        "bind a Role with those two verbs to the pod's ServiceAccount"
      );
    }
    return `cannot watch ${resource}: ${messageOf(error)}`;
  }

  #report(problem: string | undefined): void {
    if (problem === this.problem) return;
    this.problem = problem;
    const service = `${this.service.name}.${this.namespace}`;
    if (problem) this.runtime.log.warn({ service, problem }, 'discovery has a problem');
    else this.runtime.log.info({ service }, 'discovery has recovered');
  }
}
