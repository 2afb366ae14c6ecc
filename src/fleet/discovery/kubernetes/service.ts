import type { V1Endpoints, V1EndpointSlice, V1Service } from '@kubernetes/client-node';
import type { KubernetesConfig } from '../../../config/schema/index.js';
import type { ServiceReference } from '../../../config/schema/source.js';
import type { Runtime } from '../../../support/runtime.js';
import type { Protocol } from '../../../wire/http/transport.js';
import type { Endpoint } from '../../table/backend.js';
import type { Discovery, PortNumbers } from '../discovery.js';
import type { Cluster, Collection } from './cluster.js';
import {
  hasSeveralPorts,
  portNumbersOf,
  portProblem,
  protocolOf,
  slicesOf,
  usableEndpoints,
  type PortChoice,
} from './slices.js';

/** Even a Service with no pods keeps one object that says so. */
const NO_SERVICE = 'nothing lists the pods of this Service; check its name and namespace';

function isPending({ objects, trouble }: { objects: unknown; trouble: unknown }): boolean {
  return !objects && !trouble;
}

/** The pods of a Service that can take traffic. While the API server is away, the last set stands. */
export class ServiceDiscovery implements Discovery {
  problem: string | undefined;
  protocol: Protocol | undefined;
  ports: PortNumbers | undefined;
  readonly namespace: string;
  readonly home: string;
  readonly #pods: Collection<V1EndpointSlice | V1Endpoints>;
  /** Watched for a port given by number, which nothing else carries, and to tell why there are no pods. */
  readonly #services: Collection<V1Service>;
  #unfollowPods: (() => void) | undefined;
  #unfollowServices: (() => void) | undefined;

  constructor(
    cluster: Cluster,
    private readonly service: ServiceReference,
    { api }: KubernetesConfig,
    private readonly runtime: Runtime,
  ) {
    const { name, namespace = cluster.api.namespace } = service;
    this.namespace = namespace;
    this.home = cluster.api.namespace;
    this.#pods = cluster.collection(api, namespace, name);
    this.#services = cluster.collection('services', namespace, name);
  }

  get confirmedAtMs(): number {
    return this.#pods.confirmedAtMs;
  }

  /** Where the pods have the port's number too, the Service itself is not needed. */
  get refusal(): string | undefined {
    const needsService = this.#isByNumber && this.problem !== undefined && !this.#isUnlisted;
    return this.#pods.refusal ?? (needsService ? this.#services.refusal : undefined);
  }

  get #isByNumber(): boolean {
    return typeof this.service.port === 'number';
  }

  get #isUnlisted(): boolean {
    return this.#pods.objects?.length === 0;
  }

  start(onSet: (endpoints: readonly Endpoint[]) => void): Promise<void> {
    return new Promise((resolve) => {
      const publish = (): void => {
        const slices = this.#pods.objects?.flatMap((each) =>
          'addressType' in each ? [each] : slicesOf(each),
        );
        const needsService = this.#isByNumber || this.#needsNumbers(slices ?? []);
        this.#followServices(needsService || this.#isUnlisted, publish);
        const needed = this.#isByNumber ? [this.#pods, this.#services] : [this.#pods];
        if (needed.some(isPending)) return;
        if (slices) {
          const service = needsService ? this.#services.objects?.[0] : undefined;
          this.ports = portNumbersOf(slices, service, this.#port());
          this.protocol = protocolOf(slices, this.#port());
          onSet(usableEndpoints(slices, this.#port()));
        }
        this.#report(this.#pods.trouble ?? this.#mismatch(slices ?? []));
        if (!needsService || !isPending(this.#services)) resolve();
      };
      this.#unfollowPods = this.#pods.follow(publish);
      // Another upstream may have been following these for a while.
      publish();
    });
  }

  stop(): void {
    this.#unfollowPods?.();
    this.#unfollowServices?.();
    this.#unfollowPods = this.#unfollowServices = undefined;
  }

  /**
   * Whether to watch the Service for its port numbers. A Role need not allow that, so it is not
   * tried again after one refusal.
   */
  #needsNumbers(slices: readonly V1EndpointSlice[]): boolean {
    const { portNumbers } = this.service;
    if (!portNumbers || this.#services.refusal) return false;
    return portNumbers === 'always' || hasSeveralPorts(slices, this.#port());
  }

  #followServices(isWanted: boolean, onUpdate: () => void): void {
    if (isWanted) {
      this.#unfollowServices ??= this.#services.follow(onUpdate);
    } else {
      this.#unfollowServices?.();
      this.#unfollowServices = undefined;
    }
  }

  /** A number means the Service's port or, if the Service has no such port, the pods'. */
  #port(): PortChoice {
    const { port, protocol = 'TCP' } = this.service;
    const declared = this.#services.objects?.[0]?.spec?.ports?.find(
      (each) => each.port === port && (each.protocol ?? 'TCP') === protocol,
    );
    return { port: declared ? (declared.name ?? '') : port, protocol };
  }

  #mismatch(slices: readonly V1EndpointSlice[]): string | undefined {
    if (this.#isUnlisted) return this.#whyUnlisted();
    const problem = portProblem(slices, this.#port());
    return problem && ((this.#isByNumber ? this.#services.trouble : undefined) ?? problem);
  }

  #whyUnlisted(): string {
    const { objects } = this.#services;
    if (!objects) return `${NO_SERVICE}; for an ExternalName Service, use dns in place of service`;
    const spec = objects[0]?.spec;
    if (spec?.type !== 'ExternalName') return NO_SERVICE;
    const port = (this.#isByNumber ? this.service.port : spec.ports?.[0]?.port) ?? 'PORT';
    return `this Service is an ExternalName, which has no pods; use dns: ${spec.externalName ?? 'NAME'}:${port} in place of service`;
  }

  #report(problem: string | undefined): void {
    if (problem === this.problem) return;
    this.problem = problem;
    const service = `${this.service.name}.${this.namespace}`;
    if (problem) this.runtime.log.warn({ service, problem }, 'discovery has a problem');
    else this.runtime.log.info({ service }, 'discovery has recovered');
  }
}
