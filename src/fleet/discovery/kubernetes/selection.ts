// How the objects of some Services are asked for.
import type {
  V1Endpoints,
  V1EndpointSlice,
  V1ObjectMeta,
  V1Service,
} from '@kubernetes/client-node';
import type { Query } from './api.js';

const SERVICE_LABEL = 'kubernetes.io/service-name';
/** For the names in one URL. A proxy before the API server may take no request line over 8 KiB. */
const MAX_NAMES_BYTES = 4096;
const SEPARATOR_BYTES = encodeURIComponent(',').length;

export interface Resources {
  endpointslices: V1EndpointSlice;
  endpoints: V1Endpoints;
  services: V1Service;
}

export type Kind = keyof Resources;

export interface Resource {
  readonly metadata?: V1ObjectMeta;
}

export interface Selection {
  readonly path: string;
  readonly query: Query;
  /** Which of the selected Services an object belongs to. */
  readonly serviceOf: (object: Resource) => string | undefined;
}

/**
 * Whether one request can ask for all of these. Only slices go by a label. The other kinds go by their
 * name, one at a time, which is also all that a Role with `resourceNames` allows.
 */
export function fitOneSelection(kind: Kind, services: readonly string[]): boolean {
  if (kind !== 'endpointslices') return services.length === 1;
  return services.reduce((sum, name) => sum + name.length + SEPARATOR_BYTES, 0) <= MAX_NAMES_BYTES;
}

/** For Services that fit one selection. */
export function selectionOf(kind: Kind, namespace: string, services: readonly string[]): Selection {
  const isSlices = kind === 'endpointslices';
  const path = `${isSlices ? '/apis/discovery.k8s.io/v1' : '/api/v1'}/namespaces/${namespace}/${kind}`;
  const [first = ''] = services;
  if (services.length === 1) {
    const query = isSlices
      ? { labelSelector: `${SERVICE_LABEL}=${first}` }
      : { fieldSelector: `metadata.name=${first}` };
    return { path, query, serviceOf: () => first };
  }
  const selected = new Set<string | undefined>(services);
  return {
    path,
    query: { labelSelector: `${SERVICE_LABEL} in (${services.join(',')})` },
    serviceOf({ metadata }) {
      const service = metadata?.labels?.[SERVICE_LABEL];
      return selected.has(service) ? service : undefined;
    },
  };
}
