import { hashOf } from '../../support/hash.js';
import type { Backend } from '../table/backend.js';
import type { Lease } from '../table/lease.js';

/** The requests that are remembered as failing everywhere. */
const MAX_CONVICTED = 64;

/**
 * Finds a request that fails wherever it goes. Rates cannot, where a key, a session or the order of
 * turns takes it to one backend at a time. It holds one entry for each backend at most.
 */
export class Suspects {
  /** For a backend whose whole row of failures is one request, which no backend has served since. */
  readonly #requests = new Map<Backend, number>();
  readonly #backends = new Map<number, Set<Backend>>();
  /** Found to fail on several backends, and served by none since. */
  readonly #convicted = new Set<number>();
  #convictedAtMs = 0;

  /** `memoryMs`: how long the convicted are remembered after the last of them came. */
  constructor(private readonly memoryMs: number) {}

  /** Whether this request, which has just failed, is known to fail anywhere. */
  isConvicted(lease: Lease, nowMs: number): boolean {
    if (this.#convicted.size === 0 || !this.#convicted.has(identityOf(lease) ?? NaN)) return false;
    this.#convictedAtMs = nowMs;
    return true;
  }

  /**
   * If this request is the only fault of several backends, gives the first. Only that one can have
   * been ejected for it.
   */
  failed(lease: Lease, beginsRow: boolean, nowMs: number): Backend | undefined {
    const { backend } = lease;
    const request = identityOf(lease);
    if (beginsRow || this.#requests.get(backend) !== request) this.forget(backend);
    if (request === undefined) return undefined;
    if (beginsRow) {
      this.#requests.set(backend, request);
      this.#backends.set(request, (this.#backends.get(request) ?? new Set()).add(backend));
    }
    const accused = this.#backends.get(request);
    const [first] = accused?.has(backend) && accused.size > 1 ? accused : [];
    if (first) this.#convict(request, nowMs);
    return first;
  }

  served(lease: Lease, nowMs: number): void {
    if (this.#convicted.size > 0 && nowMs - this.#convictedAtMs > this.memoryMs)
      this.#convicted.clear();
    if (this.#requests.size === 0 && this.#convicted.size === 0) return;
    const request = identityOf(lease) ?? NaN;
    this.#convicted.delete(request);
    this.forget(lease.backend);
    for (const backend of this.#backends.get(request) ?? []) this.forget(backend);
  }

  forget(backend: Backend): void {
    const request = this.#requests.get(backend) ?? NaN;
    const backends = this.#backends.get(request);
    this.#requests.delete(backend);
    backends?.delete(backend);
    if (backends?.size === 0) this.#backends.delete(request);
  }

  #convict(request: number, nowMs: number): void {
    this.#convictedAtMs = nowMs;
    if (this.#convicted.add(request).size <= MAX_CONVICTED) return;
    const [oldest = request] = this.#convicted;
    this.#convicted.delete(oldest);
  }
}

function identityOf({ request, key = '' }: Lease): number | undefined {
  return request && hashOf(`${request.method} ${request.target} ${key}`);
}
