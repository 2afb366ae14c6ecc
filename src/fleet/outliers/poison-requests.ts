import { hashOf } from '../../support/hash.js';
import type { RequestLine } from '../estimates/streams.js';

/** How many poison requests are remembered. */
const MAX_KNOWN = 64;

interface Attempt<Backend> {
  readonly backend: Backend;
  readonly request: RequestLine | undefined;
  readonly key?: string | undefined;
}

/**
 * Detects a poison request: one that fails on every backend. Error rates miss it when a hash key, a
 * session or the round-robin order takes it to one backend at a time. At most one suspect is kept
 * for each backend.
 */
export class PoisonRequests<Backend> {
  /**
   * Each backend's suspect: the one request that makes up its whole failure streak, and that no
   * backend has served since.
   */
  readonly #suspects = new Map<Backend, number>();
  readonly #failedOn = new Map<number, Set<Backend>>();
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
   * Records a failure. If this request is the only fault of several backends, returns the first of
   * them, which is the only one that can have been ejected for it.
   */
  failed(attempt: Attempt<Backend>, beginsStreak: boolean, nowMs: number): Backend | undefined {
    const { backend } = attempt;
    const request = identityOf(attempt);
    if (beginsStreak || this.#suspects.get(backend) !== request) this.forget(backend);
    if (request === undefined) return undefined;
    if (beginsStreak) {
      this.#suspects.set(backend, request);
      this.#failedOn.set(request, (this.#failedOn.get(request) ?? new Set()).add(backend));
    }
    const blamed = this.#failedOn.get(request);
    const [first] = blamed?.has(backend) && blamed.size > 1 ? blamed : [];
    if (first) this.#remember(request, nowMs);
    return first;
  }

  served(attempt: Attempt<Backend>, nowMs: number): void {
    if (this.#known.size > 0 && nowMs - this.#seenAtMs > this.memoryMs) this.#known.clear();
    if (this.#suspects.size === 0 && this.#known.size === 0) return;
    const request = identityOf(attempt) ?? NaN;
    this.#known.delete(request);
    this.forget(attempt.backend);
    for (const backend of this.#failedOn.get(request) ?? []) this.forget(backend);
  }

  forget(backend: Backend): void {
    const request = this.#suspects.get(backend) ?? NaN;
    const backends = this.#failedOn.get(request);
    this.#suspects.delete(backend);
    backends?.delete(backend);
    if (backends?.size === 0) this.#failedOn.delete(request);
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
