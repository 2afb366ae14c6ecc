import type { V1Endpoints, V1EndpointSlice, V1Service } from '@kubernetes/client-node';
import type { KubernetesConfig } from '../../../config/schema/index.js';
import type { ServiceReference } from '../../../config/schema/source.js';
import type { Runtime } from '../../../support/runtime.js';
import type { Endpoint } from '../../table/backend.js';
import type { Discovery } from '../discovery.js';
import type { Cluster, Collection } from './cluster.js';
import { slicesOf } from './endpoints.js';
import { portProblem, usableEndpoints, type PortChoice } from './slices.js';

/** Even a Service with no pods keeps one object that says so. */
const NO_SERVICE = 'nothing lists the pods of this Service; check its name and namespace';

/** The pods of a Service that can take traffic. While the API server is away, the last set stands. */
export class ServiceDiscovery implements Discovery {
  problem: string | undefined;
  readonly namespace: string;
  readonly #pods: Collection<V1EndpointSlice | V1Endpoints>;
  /** Watched only for a port given by number, which nothing else carries. */
  readonly #services: Collection<V1Service> | undefined;
  #unfollow: (() => void)[] = [];

  constructor(
    cluster: Cluster,
    private readonly service: ServiceReference,
    { api }: KubernetesConfig,
    private readonly runtime: Runtime,
  ) {
    const { name, namespace = cluster.api.namespace, port } = service;
    this.namespace = namespace;
    this.#pods = cluster.collection(api, namespace, name);
    this.#services =
      typeof port === 'number' ? cluster.collection('services', namespace, name) : undefined;
  }

  get confirmedAtMs(): number {
    return this.#pods.confirmedAtMs;
  }

  /** Where the pods have the port's number too, the Service itself is not needed. */
  get refusal(): string | undefined {
    const needsService = this.problem !== undefined && this.problem !== NO_SERVICE;
    return this.#pods.refusal ?? (needsService ? this.#services?.refusal : undefined);
  }

  start(onSet: (endpoints: readonly Endpoint[]) => void): Promise<void> {
    const collections = [this.#pods, ...(this.#services ? [this.#services] : [])];
    return new Promise((resolve) => {
      const publish = (): void => {
        if (collections.some(({ objects, trouble }) => !objects && !trouble)) return;
        const slices = this.#pods.objects?.flatMap((each) =>
          'addressType' in each ? [each] : slicesOf(each),
        );
        if (slices) onSet(usableEndpoints(slices, this.#port()));
        this.#report(this.#pods.trouble ?? this.#mismatch(slices ?? []));
        resolve();
      };
      this.#unfollow = collections.map((collection) => collection.follow(publish));
      // Another upstream may have been following these for a while.
      publish();
    });
  }

  stop(): void {
    for (const unfollow of this.#unfollow.splice(0)) unfollow();
  }

  /** A number is the Service's own port; where the Service has none such, the pods'. */
  #port(): PortChoice {
    const { port, protocol = 'TCP' } = this.service;
    const declared = this.#services?.objects?.[0]?.spec?.ports?.find(
      (each) => each.port === port && (each.protocol ?? 'TCP') === protocol,
    );
    return { port: declared ? (declared.name ?? '') : port, protocol };
  }

  #mismatch(slices: readonly V1EndpointSlice[]): string | undefined {
    if (this.#pods.objects?.length === 0) return NO_SERVICE;
    const problem = portProblem(slices, this.#port());
    return problem && (this.#services?.trouble ?? problem);
  }

  #report(problem: string | undefined): void {
    if (problem === this.problem) return;
    this.problem = problem;
    const service = `${this.service.name}.${this.namespace}`;
    if (problem) this.runtime.log.warn({ service, problem }, 'discovery has a problem');
    else this.runtime.log.info({ service }, 'discovery has recovered');
  }
}
