import { times } from '../support/lists.js';
import type { ApiServer } from './api-server.js';

const SLICES = '/apis/discovery.k8s.io/v1/namespaces/default/endpointslices';
export const PODS = 20;

/** Services whose pods are replaced one by one, as the EndpointSlice controller would write that. */
export class Rollout {
  readonly services: readonly string[];
  #changes = 0;

  constructor(
    private readonly api: ApiServer,
    count: number,
  ) {
    this.services = times(count, (index) => `service-${index}`);
  }

  async create(): Promise<void> {
    for (const service of this.services) await this.api.call('POST', SLICES, sliceOf(service, 0));
  }

  /** Replaces the oldest pod of the next Service. `announce` is first given the new pod's name. */
  async step(announce?: (pod: string) => void): Promise<void> {
    const change = this.#changes++;
    const service = this.services[change % this.services.length] ?? '';
    const oldest = 1 + Math.floor(change / this.services.length);
    announce?.(podName(service, oldest + PODS - 1));
    await this.api.call('PUT', `${SLICES}/${service}`, sliceOf(service, oldest));
  }
}

function podName(service: string, number: number): string {
  return `${service}-7c9d8f6b5-${number}`;
}

/** Nothing dials these addresses. */
function sliceOf(service: string, oldest: number): object {
  const endpointOf = (number: number): object => ({
    addresses: [`192.0.2.${1 + (number % 254)}`],
    conditions: { ready: true, serving: true, terminating: false },
    nodeName: `node-${number}`,
    zone: `zone-${number % 3}`,
    targetRef: {
      kind: 'Pod',
      namespace: 'default',
      name: podName(service, number),
      uid: String(number).padStart(36, '0'),
    },
  });
  return {
    apiVersion: 'discovery.k8s.io/v1',
    kind: 'EndpointSlice',
    metadata: { name: service, labels: { 'kubernetes.io/service-name': service } },
    addressType: 'IPv4',
    ports: [{ name: 'http', port: 8080 }],
    endpoints: times(PODS, (index) => endpointOf(oldest + index)),
  };
}
