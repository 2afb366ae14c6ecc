import { hashOf } from '../../support/hash.js';
import type { RequestLine } from '../estimates/streams.js';

/** The requests that are remembered as failing everywhere. */
const MAX_KNOWN = 64;

interface Attempt<Backend> {
  readonly backend: Backend;
  readonly request: RequestLine | undefined;
  readonly key?: string | undefined;
}

/**
 * Finds a request that fails wherever it goes. Rates cannot, where a key, a session or the order of
 * turns takes it to one backend at a time. It holds one entry for each backend at most.
 */
export class PoisonRequests<Backend> {
  /** For a backend whose whole streak of failures is one request, which no backend has served since. */
  readonly #requests = new Map<Backend, number>();
  readonly #backends = new Map<number, Set<Backend>>();
  /** Found to fail on several backends, and served by none since. */
  readonly #known = new Set<number>();
  #seenAtMs = 0;

  /** `memoryMs`: how long poison requests are remembered after the last of them came. */
  constructor(private readonly memoryMs: number) {}

  /** Whether this request, which has just failed, is known to fail anywhere. */
  has(attempt: Attempt<Backend>, nowMs: number): boolean {
    if (this.#known.size === 0 || !this.#known.has(identityOf(attempt) ?? NaN)) return false;
    this.#seenAtMs = nowMs;
    return true;
  }

  /**
   * If this request is the only fault of several backends, gives the first. Only that one can have
   * been ejected for it.
   */
  failed(attempt: Attempt<Backend>, beginsStreak: boolean, nowMs: number): Backend | undefined {
    const { backend } = attempt;
    const request = identityOf(attempt);
    if (beginsStreak || this.#requests.get(backend) !== request) this.forget(backend);
    if (request === undefined) return undefined;
    if (beginsStreak) {
      this.#requests.set(backend, request);
      this.#backends.set(request, (this.#backends.get(request) ?? new Set()).add(backend));
    }
    const blamed = this.#backends.get(request);
    const [first] = blamed?.has(backend) && blamed.size > 1 ? blamed : [];
    if (first) this.#remember(request, nowMs);
    return first;
  }

  served(attempt: Attempt<Backend>, nowMs: number): void {
    if (this.#known.size > 0 && nowMs - this.#seenAtMs > this.memoryMs) this.#known.clear();
    if (this.#requests.size === 0 && this.#known.size === 0) return;
    const request = identityOf(attempt) ?? NaN;
    this.#known.delete(request);
    this.forget(attempt.backend);
    for (const backend of this.#backends.get(request) ?? []) this.forget(backend);
  }

  forget(backend: Backend): void {
    const request = this.#requests.get(backend) ?? NaN;
    const backends = this.#backends.get(request);
    this.#requests.delete(backend);
    backends?.delete(backend);
    if (backends?.size === 0) this.#backends.delete(request);
  }

  #remember(request: number, nowMs: number): void {
    this.#seenAtMs = nowMs;
    if (this.#known.add(request).size <= MAX_KNOWN) return;
    const [oldest = request] = this.#known;
    this.#known.delete(oldest);
  }
}

function identityOf({ request, key = '' }: Attempt<unknown>): number | undefined {
  return request && hashOf(`${request.method} ${request.target} ${key}`);
}
