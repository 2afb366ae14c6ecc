import type { V1ListMeta, V1Status } from '@kubernetes/client-node';
import { jitter, sleep, timeOut } from '../../../support/clock.js';
import type { Runtime } from '../../../support/runtime.js';
import { ApiError, CredentialsTimeout, type KubernetesApi } from './api.js';
import type { Resource, Selection } from './selection.js';

const PAGE_SIZE = '100';
/** For a page of a list, and for a watch to open. Getting the credentials is part of each. */
const ANSWER_MS = 15_000;
/** The server is asked to end each watch after about this long. */
const WATCH_MS = 300_000;
/** Bookmarks come about once a minute, so a watch this quiet has lost its connection. */
const SILENCE_MS = 150_000;
const FIRST_BACK_OFF_MS = 200;
const MAX_BACK_OFF_MS = 15_000;
const MAX_RETRY_AFTER_MS = 60_000;
/** A watch that ends sooner with no news is treated as a failure, so that it cannot spin. */
const HEALTHY_WATCH_MS = 1000;
/**
 * After so many watches in a row with no event and no bookmark, the collection is listed again. A
 * server whose etcd was restored takes a watch from a version that it never had, and sends nothing.
 */
const MAX_EMPTY_WATCHES = 3;

type WatchEvent<T> =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; readonly object?: T }
  | { readonly type: 'ERROR'; readonly object: V1Status };

export interface Observer {
  /** The objects of any Service may have changed. */
  onListed(): void;
  /** The objects of this Service have changed. */
  onChange(service: string): void;
  /** The watch has opened, or has brought a bookmark: nothing has been missed. */
  onConfirmed(): void;
  onTrouble(error: unknown): void;
}

class SilenceError extends Error {}

/** The objects that a selection matches, by Service. */
class Objects<T extends Resource> {
  readonly #byService = new Map<string, Map<string | undefined, T>>();
  /** By an object's name, since its label can be changed to another Service's. */
  readonly #owners = new Map<string | undefined, string>();

  of(service: string): T[] {
    return [...(this.#byService.get(service)?.values() ?? [])];
  }

  /**
   * Stores an object under `service`, or removes it if there is none. Returns the Services whose
   * objects have changed.
   */
  put(object: T, service: string | undefined): string[] {
    const name = object.metadata?.name;
    const changed: string[] = [];
    const before = this.#owners.get(name);
    if (before !== undefined && before !== service) {
      this.#byService.get(before)?.delete(name);
      this.#owners.delete(name);
      changed.push(before);
    }
    if (service === undefined) return changed;
    const own = this.#byService.get(service) ?? new Map<string | undefined, T>();
    this.#byService.set(service, own.set(name, object));
    this.#owners.set(name, service);
    return [...changed, service];
  }
}

/** Follows a collection until the signal aborts, whatever the API server does meanwhile. */
export class ListWatch<T extends Resource> {
  /** Nothing until it has been listed. */
  #objects: Objects<T> | undefined;
  /** Where to resume; with none, the collection is listed again. */
  #version: string | undefined;
  #failures = 0;
  #emptyWatches = 0;

  constructor(
    private readonly api: KubernetesApi,
    private readonly collection: Selection,
    private readonly observer: Observer,
    private readonly runtime: Pick<Runtime, 'clock' | 'random'>,
  ) {}

  /** The resource version that it has reached, if it can resume from one. */
  get version(): string | undefined {
    return this.#version;
  }

  objectsOf(service: string): T[] | undefined {
    return this.#objects?.of(service);
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { clock, random } = this.runtime;
    const running = (): boolean => !stopped.aborted;
    while (running()) {
      const startMs = clock.now();
      let retryAfterMs = 0;
      this.#failures++;
      try {
        if (this.#version === undefined) await this.#list(stopped);
        await this.#watch(stopped);
        if (clock.now() - startMs > HEALTHY_WATCH_MS) this.#failures = 0;
      } catch (error) {
        const refusal = error instanceof ApiError ? error : undefined;
        retryAfterMs = Math.min(refusal?.retryAfterMs ?? 0, MAX_RETRY_AFTER_MS);
        // A server that sheds load is not given more.
        if (refusal?.status === 429) this.#emptyWatches = 0;
        if (!canResumeAfter(error)) this.#version = undefined;
        if (running() && refusal?.status !== 410) this.observer.onTrouble(error);
      }
      if (this.#emptyWatches >= MAX_EMPTY_WATCHES) this.#version = undefined;
      const backOffMs = Math.min(FIRST_BACK_OFF_MS * 2 ** (this.#failures - 1), MAX_BACK_OFF_MS);
      await sleep(clock, Math.max(jitter(backOffMs, 0.3, random), retryAfterMs), stopped);
    }
  }

  async #list(stopped: AbortSignal): Promise<void> {
    const { path, query, serviceOf } = this.collection;
    const objects = new Objects<T>();
    let metadata: (V1ListMeta & { continue?: string }) | undefined;
    do {
      const pageQuery = { ...query, limit: PAGE_SIZE, continue: metadata?.continue };
      const page = await this.#withTimeouts(stopped, (signal) =>
        this.api.get<{ metadata?: V1ListMeta; items?: T[] | null }>(path, pageQuery, signal),
      );
      if (page.items === undefined) throw new SyntaxError('the API server sent no list');
      for (const item of page.items ?? []) objects.put(item, serviceOf(item));
      metadata = page.metadata;
    } while (metadata?.continue);

    this.#objects = objects;
    this.#emptyWatches = 0;
    this.#version = metadata?.resourceVersion;
    this.observer.onListed();
  }

  #watch(stopped: AbortSignal): Promise<void> {
    const query = {
      ...this.collection.query,
      resourceVersion: this.#version,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(Math.round(jitter(WATCH_MS, 0.3, this.runtime.random) / 1000)),
    };
    this.#emptyWatches++;
    return this.#withTimeouts(stopped, async (signal, onActivity) => {
      const events = await this.api.watch<WatchEvent<T>>(this.collection.path, query, signal);
      onActivity();
      this.observer.onConfirmed();
      for await (const event of events) {
        onActivity();
        this.#apply(event);
        this.#failures = this.#emptyWatches = 0;
      }
    });
  }

  #apply(event: WatchEvent<T> | null): void {
    if (event?.type === 'ERROR') throw new ApiError(event.object.code ?? 500, event.object.message);
    const metadata = event?.object?.metadata;
    if (!event?.object || !metadata)
      throw new SyntaxError('the API server sent a line that is no event');
    this.#version = metadata.resourceVersion ?? this.#version;
    if (event.type === 'BOOKMARK') return this.observer.onConfirmed();
    const owner = event.type === 'DELETED' ? undefined : this.collection.serviceOf(event.object);
    for (const service of this.#objects?.put(event.object, owner) ?? [])
      this.observer.onChange(service);
  }

  /** Aborts the work when stopped, when it has no first answer in time, or when it then falls silent. */
  async #withTimeouts<R>(
    stopped: AbortSignal,
    work: (signal: AbortSignal, onActivity: () => void) => Promise<R>,
  ): Promise<R> {
    stopped.throwIfAborted();
    const { clock } = this.runtime;
    const giveUp = new AbortController();
    const abort = (): void => giveUp.abort();
    let limitMs = ANSWER_MS;
    let timer = timeOut(clock, limitMs, abort);
    stopped.addEventListener('abort', abort);
    try {
      return await work(giveUp.signal, () => {
        timer.cancel();
        timer = timeOut(clock, (limitMs = SILENCE_MS), abort);
      });
    } catch (error) {
      if (!giveUp.signal.aborted) throw error;
      const who = error instanceof CredentialsTimeout ? error.by : 'the API server';
      throw new SilenceError(`${who} was silent for ${limitMs / 1000}s`, { cause: error });
    } finally {
      timer.cancel();
      stopped.removeEventListener('abort', abort);
    }
  }
}

/**
 * A watch cannot resume after a resource version that is too old (410) or too new (504), a
 * malformed line, or a time-out.
 */
function canResumeAfter(error: unknown): boolean {
  if (error instanceof ApiError) return error.status !== 410 && error.status !== 504;
  return !(error instanceof SyntaxError || error instanceof SilenceError);
}
