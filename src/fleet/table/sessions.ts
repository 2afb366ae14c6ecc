import { createHmac } from 'node:crypto';
import type { Backend } from './backend.js';

/** 132 bits. */
const TOKEN_LENGTH = 22;

/**
 * Names each backend by a token that every replica derives alike, and that does not hold its address.
 * Clients keep these tokens, so how they are derived must never change.
 */
export class Sessions {
  readonly #backends = new Map<string, Backend>();
  readonly #tokens = new WeakMap<Backend, string>();

  constructor(private readonly secret: string) {}

  add(backend: Backend): void {
    // A pod's uid cannot be guessed, and a new pod on an old address does not inherit it.
    const { uid = '', address } = backend.endpoint;
    const mac = createHmac('sha256', this.secret).update(`${uid} ${address.text}`);
    const token = mac.digest('base64url').slice(0, TOKEN_LENGTH);
    this.#tokens.set(backend, token);
    this.#backends.set(token, backend);
  }

  remove(backend: Backend): void {
    this.#backends.delete(this.#tokens.get(backend) ?? '');
  }

  /** Nothing for the fallback, which holds no sessions. */
  tokenOf(backend: Backend): string | undefined {
    return this.#tokens.get(backend);
  }

  find(token: string): Backend | undefined {
    return this.#backends.get(token);
  }
}
