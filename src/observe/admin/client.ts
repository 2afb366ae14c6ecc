import { tcpAddress, type Address } from '../../wire/net/address.js';
import { Dialer } from '../../wire/net/dialer.js';
import type { Status } from '../status/status.js';
import { messageOf, PlimsollError } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import { ask } from '../../wire/client/ask.js';
import { linkOf } from '../../wire/http/transport.js';
import { Http1Transport } from '../../wire/http1/client/transport.js';
import type { AdminAccess } from './guard.js';
import type { Batch } from './tap.js';

const MAX_STATUS_BYTES = 64 * 1024 * 1024;
const CONNECT_TIMEOUT_MS = 5000;
const EXPIRED = 410;
const NOT_OURS = "its answer is not Plimsoll's; is that its admin port?";

/** Calls the admin port of a running sidecar. Each error says where it was looked for. */
export class AdminClient {
  readonly #address: Address;
  readonly #token: string | undefined;

  constructor(
    { listen, token }: AdminAccess,
    private readonly runtime: Runtime,
  ) {
    const everyAddress = ['', '0.0.0.0', '::'].includes(listen.host);
    this.#address = everyAddress ? tcpAddress('127.0.0.1', listen.port) : listen;
    this.#token = token;
  }

  status(signal: AbortSignal): Promise<Status> {
    return this.#call('GET', '/api/status', signal, readStatus);
  }

  /** Unlike `status`, this does not make the sidecar run its checks. */
  upstreams(signal: AbortSignal): Promise<Status['upstreams']> {
    const read = (body: string): Status['upstreams'] => JSON.parse(body) as Status['upstreams'];
    return this.#call('GET', '/api/upstreams', signal, read);
  }

  /** Tells the sidecar that its pod is about to stop. */
  announceStop(signal: AbortSignal): Promise<void> {
    return this.#call('PUT', '/api/prestop', signal, (body) => {
      if (body !== 'ok\n') throw new Error(NOT_OURS);
    });
  }

  /** Gives its id. */
  openTap(filter: URLSearchParams, signal: AbortSignal): Promise<string> {
    const read = (body: string, status: number): string => {
      if (status === 400) throw new PlimsollError('USAGE', `--${body.trim()}`);
      if (status === 429) throw new Error(body.trim());
      const { id } = objectIn(body);
      if (typeof id !== 'string') throw new Error(NOT_OURS);
      return id;
    };
    return this.#call('PUT', `/api/tap?${filter.toString()}`, signal, read, [400, 429]);
  }

  /** Nothing if the tap has expired. */
  collect(id: string, signal: AbortSignal): Promise<Batch | undefined> {
    const read = (body: string, status: number): Batch | undefined =>
      status === EXPIRED ? undefined : (JSON.parse(body) as Batch);
    return this.#call('GET', `/api/tap/${id}`, signal, read, [EXPIRED]);
  }

  closeTap(id: string, signal: AbortSignal): Promise<void> {
    return this.#call('DELETE', `/api/tap/${id}`, signal, () => undefined, [EXPIRED]);
  }

  /** `read` gets a 200, and the other statuses that it `understands`. */
  async #call<T>(
    method: string,
    target: string,
    signal: AbortSignal,
    read: (body: string, status: number) => T,
    understands: readonly number[] = [],
  ): Promise<T> {
    const dialer = new Dialer({ timeoutMs: CONNECT_TIMEOUT_MS }, this.runtime);
    const transport = new Http1Transport(this.#address, linkOf(dialer));
    const fields = this.#token ? ['Authorization', `Bearer ${this.#token}`] : [];
    try {
      // The port knows itself as localhost, by whichever name it was reached.
      const request = { method, target, host: 'localhost', fields };
      const { status, body } = await ask(transport, request, MAX_STATUS_BYTES, signal);
      if (status !== 200 && !understands.includes(status))
        throw new Error(complaintOf(status, this.#token));
      return read(body.toString(), status);
    } catch (error) {
      if (error instanceof PlimsollError) throw error;
      throw new Error(`cannot ask the sidecar at ${this.#address.text}: ${messageOf(error)}`, {
        cause: error,
      });
    } finally {
      transport.close();
    }
  }
}

export function complaintOf(status: number, token: string | undefined): string {
  if (status !== 401) return `it returned ${status}; is that its admin port?`;
  return token ? 'it refused the token' : 'it needs a token; set PLIMSOLL_ADMIN_TOKEN';
}

export function readStatus(body: string): Status {
  const status = objectIn(body) as Partial<Status>;
  if (!Array.isArray(status.upstreams) || !Array.isArray(status.changes))
    throw new Error('its answer is not a status; is that its admin port?');
  return status as Status;
}

function objectIn(body: string): Record<string, unknown> {
  return body.startsWith('{') ? (JSON.parse(body) as Record<string, unknown>) : {};
}
