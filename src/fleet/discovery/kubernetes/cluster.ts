import type { V1Endpoints, V1EndpointSlice, V1Service } from '@kubernetes/client-node';
import { messageOf } from '../../../support/errors.js';
import type { Runtime } from '../../../support/runtime.js';
import { ApiError, type KubernetesApi } from './api.js';
import { ListWatch, type Resource, type Selection } from './list-watch.js';

interface Resources {
  endpointslices: V1EndpointSlice;
  endpoints: V1Endpoints;
  services: V1Service;
}

/** One Service's objects of one kind. It is watched for as long as anyone follows it. */
export class Collection<T extends Resource> {
  /** Nothing until it has been listed. */
  objects: readonly T[] | undefined;
  /** Why it is not being watched just now. */
  trouble: string | undefined;
  /** Set if the API server has refused it, until it has been listed. An outage leaves this as it is. */
  refusal: string | undefined;
  /** When the API server last confirmed it. */
  confirmedAtMs: number;
  readonly #followers = new Set<() => void>();
  #stopped: AbortController | undefined;

  constructor(
    private readonly api: KubernetesApi,
    private readonly selection: Selection,
    private readonly explain: (error: unknown) => string,
    private readonly runtime: Runtime,
  ) {
    this.confirmedAtMs = runtime.clock.now();
  }

  /** Calls back when `objects` or `trouble` may have changed. Gives the function that ends that. */
  follow(onNews: () => void): () => void {
    this.#followers.add(onNews);
    this.#stopped ??= this.#watch();
    return () => {
      this.#followers.delete(onNews);
      if (this.#followers.size > 0) return;
      this.#stopped?.abort();
      this.#stopped = undefined;
    };
  }

  #watch(): AbortController {
    const tell = (objects: readonly T[] | undefined, trouble?: string): void => {
      if (trouble === undefined) this.confirmedAtMs = this.runtime.clock.now();
      if (objects === this.objects && trouble === this.trouble) return;
      const before = this.objects;
      this.objects = objects;
      this.trouble = trouble;
      try {
        for (const onNews of this.#followers) onNews();
      } catch (cause) {
        // As after a bad line: the last objects stand, and the collection is listed again.
        this.objects = before;
        throw new SyntaxError('the API server sent an object that cannot be read', { cause });
      }
    };
    const observer = {
      onChange: (objects: readonly T[]) => {
        this.refusal = undefined;
        tell(objects);
      },
      onConfirmed: () => tell(this.objects),
      onTrouble: (error: unknown) => {
        const trouble = this.explain(error);
        if (!this.objects && isRefusal(error)) this.refusal = trouble;
        tell(this.objects, trouble);
      },
    };
    const stopped = new AbortController();
    void new ListWatch(this.api, this.selection, observer, this.runtime).run(stopped.signal);
    return stopped;
  }
}

/** The API server, as all upstreams share it: those on one Service get one watch. */
export class Cluster {
  readonly #collections = new Map<string, Collection<Resource>>();

  constructor(
    readonly api: KubernetesApi,
    private readonly runtime: Runtime,
  ) {}

  collection<K extends keyof Resources>(
    resource: K,
    namespace: string,
    service: string,
  ): Collection<Resources[K]> {
    const key = `${resource}/${namespace}/${service}`;
    const collection =
      this.#collections.get(key) ??
      new Collection(
        this.api,
        selectionOf(resource, namespace, service),
        (error) => explain(error, resource, namespace),
        this.runtime,
      );
    this.#collections.set(key, collection);
    return collection as Collection<Resources[K]>;
  }
}

export function selectionOf(
  resource: keyof Resources,
  namespace: string,
  service: string,
): Selection {
  const path = `namespaces/${namespace}/${resource}`;
  return resource === 'endpointslices'
    ? {
        path: `/apis/discovery.k8s.io/v1/${path}`,
        query: { labelSelector: `kubernetes.io/service-name=${service}` },
      }
    : { path: `/api/v1/${path}`, query: { fieldSelector: `metadata.name=${service}` } };
}

function isRefusal(error: unknown): boolean {
  return error instanceof ApiError && (error.status === 401 || error.status === 403);
}

export function explain(error: unknown, resource: keyof Resources, namespace: string): string {
  if (!(error instanceof ApiError && error.status === 403))
    return `cannot watch ${resource}: ${messageOf(error)}`;
  const group = resource === 'endpointslices' ? 'discovery.k8s.io' : '""';
  return (
    `forbidden to list and watch ${resource} in the namespace ${namespace}; bind a Role there to the ` +
    `pod's ServiceAccount, with apiGroups: [${group}], resources: [${resource}], verbs: [list, watch]`
  );
}
