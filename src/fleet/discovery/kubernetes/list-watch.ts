import type { V1ListMeta, V1ObjectMeta, V1Status } from '@kubernetes/client-node';
import { jitter, sleep, timeOut } from '../../../support/clock.js';
import type { Runtime } from '../../../support/runtime.js';
import { ApiError, Unanswered, type KubernetesApi, type Query } from './api.js';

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

export interface Selection {
  readonly path: string;
  readonly query: Query;
}

export interface Resource {
  readonly metadata?: V1ObjectMeta;
}

type WatchEvent<T> =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; readonly object?: T }
  | { readonly type: 'ERROR'; readonly object: V1Status };

export interface Observer<T> {
  /** Gets all the objects after each change. */
  onChange(objects: readonly T[]): void;
  /** The watch has opened, or has brought a bookmark: nothing has been missed. */
  onConfirmed(): void;
  onTrouble(error: unknown): void;
}

class Silence extends Error {}

/** Follows a collection until the signal aborts, whatever the API server does meanwhile. */
export class ListWatch<T extends Resource> {
  #objects = new Map<string | undefined, T>();
  /** Where to resume; with none, the collection is listed again. */
  #version: string | undefined;
  #failures = 0;
  #emptyWatches = 0;

  constructor(
    private readonly api: KubernetesApi,
    private readonly collection: Selection,
    private readonly observer: Observer<T>,
    private readonly runtime: Pick<Runtime, 'clock' | 'random'>,
  ) {}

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
    const { path, query } = this.collection;
    const objects = new Map<string | undefined, T>();
    let metadata: (V1ListMeta & { continue?: string }) | undefined;
    do {
      const pageQuery = { ...query, limit: PAGE_SIZE, continue: metadata?.continue };
      const page = await this.#patiently(stopped, (signal) =>
        this.api.get<{ metadata?: V1ListMeta; items?: T[] | null }>(path, pageQuery, signal),
      );
      if (page.items === undefined) throw new SyntaxError('the API server sent no list');
      for (const item of page.items ?? []) objects.set(item.metadata?.name, item);
      metadata = page.metadata;
    } while (metadata?.continue);

    this.#objects = objects;
    this.#emptyWatches = 0;
    this.#version = metadata?.resourceVersion;
    this.observer.onChange([...objects.values()]);
  }

  #watch(stopped: AbortSignal): Promise<void> {
    const query = {
      ...this.collection.query,
      resourceVersion: this.#version,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(Math.round(jitter(WATCH_MS, 0.3, this.runtime.random) / 1000)),
    };
    this.#emptyWatches++;
    return this.#patiently(stopped, async (signal, heard) => {
      const events = await this.api.watch<WatchEvent<T>>(this.collection.path, query, signal);
      heard();
      this.observer.onConfirmed();
      for await (const event of events) {
        heard();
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
    if (event.type === 'DELETED') this.#objects.delete(metadata.name);
    else this.#objects.set(metadata.name, event.object);
    this.observer.onChange([...this.#objects.values()]);
  }

  /** Aborts the work when stopped, when it has no first answer in time, or when it then falls silent. */
  async #patiently<R>(
    stopped: AbortSignal,
    work: (signal: AbortSignal, heard: () => void) => Promise<R>,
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
      const who = error instanceof Unanswered ? error.by : 'the API server';
      throw new Silence(`${who} was silent for ${limitMs / 1000}s`, { cause: error });
    } finally {
      timer.cancel();
      stopped.removeEventListener('abort', abort);
    }
  }
}

/** Not after a version that has expired (410) or is yet to come (504), a bad line, or silence. */
function canResumeAfter(error: unknown): boolean {
  if (error instanceof ApiError) return error.status !== 410 && error.status !== 504;
  return !(error instanceof SyntaxError || error instanceof Silence);
}
