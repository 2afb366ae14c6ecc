import type { StreamRecord } from '../layer4/stream.js';
import { clientOf } from '../proxy/forwarded.js';
import type { RequestRecord } from '../proxy/proxy.js';
import type { Runtime } from '../support/runtime.js';

/** A failure of one kind on one upstream is logged at most this often. */
const REPEAT_MS = 10_000;

/** Logs the requests and streams that fail, summarised, and with `access` every one. */
export class TrafficLog {
  /** By upstream and kind of error, so bounded by the configuration. */
  readonly #seen = new Map<string, { atMs: number; unlogged: number }>();

  constructor(
    public access: boolean,
    private readonly runtime: Runtime,
  ) {}

  request(record: RequestRecord): void {
    if (this.access) {
      const { request, status } = record;
      const { method, host, target } = request;
      // The query is left out: it may hold a secret.
      const path = target.replace(/\?.*/s, '');
      const line = { client: clientOf(request), method, host, path, status };
      this.runtime.log.info({ ...line, ...outcomeOf(record) }, 'request');
    }
    this.#noteFailure(record, 'request failed');
  }

  stream(record: StreamRecord): void {
    if (this.access) {
      const { client, protocol, receivedBytes, sentBytes } = record;
      const line = { client, protocol, receivedBytes, sentBytes };
      this.runtime.log.info({ ...line, ...outcomeOf(record) }, 'stream');
    }
    this.#noteFailure(record, 'stream failed');
  }

  #noteFailure(
    { upstream, backend, refusal }: RequestRecord | StreamRecord,
    message: string,
  ): void {
    if (!refusal) return;
    const { log, clock } = this.runtime;
    const { error, message: reason } = refusal;
    const key = `${upstream ?? ''} ${error}`;
    const last = this.#seen.get(key);
    if (last && clock.now() - last.atMs < REPEAT_MS) {
      last.unlogged++;
      return;
    }
    this.#seen.set(key, { atMs: clock.now(), unlogged: 0 });
    log.warn({ upstream, backend, error, reason, unlogged: last?.unlogged }, message);
  }
}

function outcomeOf({
  upstream,
  backend,
  tries,
  refusal,
  durationMs,
}: RequestRecord | StreamRecord): object {
  return {
    upstream,
    backend,
    tries,
    error: refusal?.error,
    durationMs: Number(durationMs.toFixed(2)),
  };
}
