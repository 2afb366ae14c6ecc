import { hashOf } from '../support/hash.js';
import type { Backend } from '../upstream/backend.js';
import type { Lease } from '../upstream/lease.js';

/**
 * Finds a request that fails wherever it goes. Rates cannot, where a key, a session or the order of
 * turns takes it to one backend at a time. It holds one entry for each backend at most.
 */
export class Suspects {
  /** For a backend whose whole row of failures is one request, which no backend has served since. */
  readonly #requests = new Map<Backend, number>();
  readonly #backends = new Map<number, Set<Backend>>();

  /**
   * If this request is the only fault of several backends, gives the first. Only that one can have
   * been ejected for it.
   */
  failed(lease: Lease, beginsRow: boolean): Backend | undefined {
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
    return first;
  }

  served(lease: Lease): void {
    if (this.#requests.size === 0) return;
    this.forget(lease.backend);
    for (const backend of this.#backends.get(identityOf(lease) ?? NaN) ?? []) this.forget(backend);
  }

  forget(backend: Backend): void {
    const request = this.#requests.get(backend) ?? NaN;
    const backends = this.#backends.get(request);
    this.#requests.delete(backend);
    backends?.delete(backend);
    if (backends?.size === 0) this.#backends.delete(request);
  }
}

function identityOf({ request, key = '' }: Lease): number | undefined {
  return request && hashOf(`${request.method} ${request.target} ${key}`);
}
