import { messageOf } from '../../../support/errors.js';
import type { Runtime } from '../../../support/runtime.js';
import { ApiError, type KubernetesApi } from './api.js';
import type { Kind, Resource, Resources } from './selection.js';
import { SharedWatch, type Subscriber } from './shared-watch.js';

const UNREADABLE = new SyntaxError('the API server sent an object that cannot be read');

/** One Service's objects of one kind. It is watched for as long as anyone follows it. */
export class Collection<T extends Resource> {
  /** Nothing until it has been listed. */
  objects: readonly T[] | undefined;
  /** Why it is not being watched just now, or why its latest objects are not used. */
  trouble: string | undefined;
  /**
   * Set by a 401 or 403 before the first list, and cleared by that list. An outage leaves it as it
   * is.
   */
  refusal: string | undefined;
  /** When the API server last confirmed it. */
  confirmedAtMs: number;
  readonly #followers = new Set<() => void>();
  #isUnreadable = false;
  #unsubscribe: (() => void) | undefined;

  constructor(
    private readonly subscribe: (subscriber: Subscriber<T>) => () => void,
    private readonly explain: (error: unknown) => string,
    private readonly runtime: Runtime,
  ) {
    this.confirmedAtMs = runtime.clock.now();
  }

  /** Calls back when `objects` or `trouble` may have changed. Gives the function that ends that. */
  follow(onUpdate: () => void): () => void {
    this.#followers.add(onUpdate);
    if (!this.#unsubscribe) {
      this.confirmedAtMs = this.runtime.clock.now();
      this.#unsubscribe = this.subscribe(this.#subscriber);
    }
    return () => {
      this.#followers.delete(onUpdate);
      if (this.#followers.size > 0) return;
      this.#unsubscribe?.();
      // A later follower must not be given pods that may have gone meanwhile.
      this.#unsubscribe = this.objects = this.trouble = this.refusal = undefined;
      this.#isUnreadable = false;
    };
  }

  readonly #subscriber: Subscriber<T> = {
    onChange: (objects) => {
      const before = this.objects;
      this.refusal = undefined;
      this.#isUnreadable = false;
      try {
        this.#tell(objects);
      } catch {
        // The last objects stand until the next change. The other Services on the watch go on.
        this.#isUnreadable = true;
        this.#tell(before, this.explain(UNREADABLE));
      }
    },
    onConfirmed: () =>
      this.#tell(this.objects, this.#isUnreadable ? this.explain(UNREADABLE) : undefined),
    onTrouble: (error) => {
      const trouble = this.explain(error);
      if (!this.objects && isRefusal(error)) this.refusal = trouble;
      this.#tell(this.objects, trouble);
    },
  };

  #tell(objects: readonly T[] | undefined, trouble?: string): void {
    const hasChanged = objects !== this.objects || trouble !== this.trouble;
    this.objects = objects;
    this.trouble = trouble;
    if (hasChanged) for (const onUpdate of this.#followers) onUpdate();
    if (trouble === undefined) this.confirmedAtMs = this.runtime.clock.now();
  }
}

/** The API server, as all upstreams share it. Their Services get as few watches as can select them. */
export class Cluster {
  /** One for each kind and Service that a configuration has named. It is empty unless followed. */
  readonly #collections = new Map<string, Collection<Resource>>();
  /** Each watch has a subscriber, so there are never more watches than followed collections. */
  readonly #watches = new Set<SharedWatch<Resource>>();

  constructor(
    readonly api: KubernetesApi,
    private readonly runtime: Runtime,
  ) {}

  collection<K extends Kind>(
    kind: K,
    namespace: string,
    service: string,
  ): Collection<Resources[K]> {
    const key = `${kind}/${namespace}/${service}`;
    const collection =
      this.#collections.get(key) ??
      new Collection(
        (subscriber) => this.#subscribe(kind, namespace, service, subscriber),
        (error) => explain(error, kind, namespace),
        this.runtime,
      );
    this.#collections.set(key, collection);
    return collection as Collection<Resources[K]>;
  }

  #subscribe(
    kind: Kind,
    namespace: string,
    service: string,
    subscriber: Subscriber<Resource>,
  ): () => void {
    const watch =
      [...this.#watches].find((each) => each.canTake(kind, namespace, service)) ??
      new SharedWatch(this.api, kind, namespace, this.runtime);
    this.#watches.add(watch);
    watch.add(service, subscriber);
    return () => {
      watch.remove(service);
      if (watch.isEmpty) this.#watches.delete(watch);
    };
  }
}

function isRefusal(error: unknown): boolean {
  return error instanceof ApiError && (error.status === 401 || error.status === 403);
}

export function explain(error: unknown, resource: Kind, namespace: string): string {
  if (!(error instanceof ApiError && error.status === 403))
    return `cannot watch ${resource}: ${messageOf(error)}`;
  const group = resource === 'endpointslices' ? 'discovery.k8s.io' : '""';
  return (
    `forbidden to list and watch ${resource} in the namespace ${namespace}; bind a Role there to the ` +
    `pod's ServiceAccount, with apiGroups: [${group}], resources: [${resource}], verbs: [list, watch]`
  );
}
