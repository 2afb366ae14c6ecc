import type { Runtime } from '../../../support/runtime.js';
import type { KubernetesApi } from './api.js';
import { ListWatch } from './list-watch.js';
import { fitOneSelection, selectionOf, type Kind, type Resource } from './selection.js';

/** Receives the updates of one Service. */
export interface Subscriber<T> {
  /** Gets all its objects after each change. */
  onChange(objects: readonly T[]): void;
  /** Nothing has been missed. */
  onConfirmed(): void;
  onTrouble(error: unknown): void;
}

/** A list-and-watch of a fixed set of Services. */
interface Feed<T extends Resource> {
  readonly services: ReadonlySet<string>;
  readonly source: ListWatch<T>;
  readonly stopped: AbortController;
  /** Its watch has opened since its last list or failure. */
  isWatching: boolean;
  failure: { readonly error: unknown } | undefined;
}

/**
 * One watch for a changing set of Services in a namespace. A watch's selector is fixed, so a change
 * opens a second one. The first serves its Services until the second has caught up with it, so none
 * of them has a gap or goes back in time, whatever becomes of the second.
 */
export class SharedWatch<T extends Resource> {
  readonly #subscribers = new Map<string, Subscriber<T>>();
  /** The Services that were added in this turn of the event loop. */
  readonly #added = new Set<string>();
  #current: Feed<T> | undefined;
  #next: Feed<T> | undefined;
  #willReselect = false;

  constructor(
    private readonly api: KubernetesApi,
    private readonly kind: Kind,
    private readonly namespace: string,
    private readonly runtime: Pick<Runtime, 'clock' | 'random'>,
  ) {}

  get isEmpty(): boolean {
    return this.#subscribers.size === 0;
  }

  canTake(kind: Kind, namespace: string, service: string): boolean {
    if (kind !== this.kind || namespace !== this.namespace) return false;
    return fitOneSelection(kind, [...this.#subscribers.keys(), service]);
  }

  /** The subscriber is not called before this returns. */
  add(service: string, subscriber: Subscriber<T>): void {
    this.#subscribers.set(service, subscriber);
    this.#added.add(service);
    this.#reselectSoon();
  }

  remove(service: string): void {
    this.#subscribers.delete(service);
    this.#reselectSoon();
  }

  /** The upstreams of a configuration start together, and so cost one list. */
  #reselectSoon(): void {
    if (this.#willReselect) return;
    this.#willReselect = true;
    queueMicrotask(() => {
      this.#willReselect = false;
      this.#reselect();
    });
  }

  #reselect(): void {
    const wanted = [...this.#subscribers.keys()];
    const isExact = (feed: Feed<T> | undefined): boolean =>
      feed?.services.size === wanted.length && wanted.every((name) => feed.services.has(name));
    if (!isExact(this.#next)) {
      this.#next?.stopped.abort();
      this.#next = undefined;
      if (!wanted.some((name) => this.#current?.services.has(name))) {
        this.#current?.stopped.abort();
        this.#current = this.isEmpty ? undefined : this.#open(wanted);
      } else if (!isExact(this.#current)) {
        this.#next = this.#open(wanted);
      }
    }
    // A Service that was removed and added again may still be in the selector, and then no new list
    // will come for it.
    const added = [...this.#added];
    this.#added.clear();
    for (const service of added) this.#tellAll(service);
  }

  #open(services: readonly string[]): Feed<T> {
    const toEach = (tell: (subscriber: Subscriber<T>, service: string) => void): void => {
      for (const [service, subscriber] of this.#subscribers)
        if (this.#feedOf(service) === feed) tell(subscriber, service);
      this.#handOverIfDue();
    };
    const observer = {
      onListed: () => {
        feed.isWatching = false;
        feed.failure = undefined;
        toEach((_, service) => this.#tellAll(service));
      },
      onChange: (service: string) => {
        if (this.#feedOf(service) === feed) this.#tellAll(service);
        this.#handOverIfDue();
      },
      onConfirmed: () => {
        feed.isWatching = true;
        feed.failure = undefined;
        toEach((subscriber) => subscriber.onConfirmed());
      },
      onTrouble: (error: unknown) => {
        feed.isWatching = false;
        feed.failure = { error };
        toEach((subscriber) => subscriber.onTrouble(error));
      },
    };
    const selection = selectionOf(this.kind, this.namespace, services);
    const feed: Feed<T> = {
      services: new Set(services),
      source: new ListWatch(this.api, selection, observer, this.runtime),
      stopped: new AbortController(),
      isWatching: false,
      failure: undefined,
    };
    void feed.source.run(feed.stopped.signal);
    return feed;
  }

  #feedOf(service: string): Feed<T> | undefined {
    return this.#current?.services.has(service) ? this.#current : this.#next;
  }

  /** Tells a Service's subscriber all that its feed knows. */
  #tellAll(service: string): void {
    const feed = this.#feedOf(service);
    const objects = feed?.services.has(service) ? feed.source.objectsOf(service) : undefined;
    if (objects) this.#subscribers.get(service)?.onChange(objects);
    if (feed?.failure) this.#subscribers.get(service)?.onTrouble(feed.failure.error);
  }

  #handOverIfDue(): void {
    const [current, next] = [this.#current, this.#next];
    if (!current || !next?.isWatching) return;
    // Versions that are no numbers cannot be compared, and are not waited for.
    if (current.isWatching && Number(next.source.version) < Number(current.source.version)) return;
    current.stopped.abort();
    [this.#current, this.#next] = [next, undefined];
    for (const service of current.services) this.#tellAll(service);
  }
}
