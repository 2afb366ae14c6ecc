import type { StreamRecord } from '../../traffic/layer4/stream.js';
import { callerIdOf, clientIpOf } from '../../traffic/exchange/forwarded.js';
import { queuedMsOf, type RequestRecord } from '../../traffic/listen/admission.js';
import type { Timer } from '../../support/clock.js';
import type { Runtime } from '../../support/runtime.js';
import { traceIdOf } from './trace-id.js';

/** A failure of one kind on one upstream is logged at most this often. */
const REPEAT_MS = 10_000;

/** The failures of one kind on one upstream that have come since the last line about them. */
interface Suppressed {
  count: number;
  latest: object;
  readonly message: string;
  readonly timer: Timer;
}

/** Logs the requests and streams that fail, summarised, and with `access` every one. */
export class TrafficLog {
  /** By upstream and kind of error, so bounded by the configuration. */
  readonly #suppressed = new Map<string, Suppressed>();

  constructor(
    public access: boolean,
    private readonly runtime: Runtime,
  ) {}

  request(record: RequestRecord): void {
    if (this.access) {
      const { request, status, startMs, triedAtMs, answeredAtMs } = record;
      const { method, host, target, fields } = request;
      // The query is left out: it may hold a secret.
      const path = target.replace(/\?.*/s, '');
      const [client, caller] = [clientIpOf(request), callerIdOf(request)];
      const line = { client, caller, method, host, path, status, ...outcomeOf(record) };
      const waitMs = between(startMs, triedAtMs);
      const backendMs = between(triedAtMs, answeredAtMs);
      const declines = record.declines === 0 ? undefined : record.declines;
      const queueMs = between(0, queuedMsOf(record));
      this.runtime.log.info(
        {
          ...line,
          route: record.route?.name,
          grpcCode: record.grpcCode,
          declines,
          hedge: record.hedge,
          filter: record.refusal?.filter,
          ...record.notes,
          waitMs,
          queueMs,
          backendMs,
          traceId: traceIdOf(fields),
        },
        'request',
      );
    }
    this.#noteFailure(record, 'request failed');
  }

  stream(record: StreamRecord): void {
    if (this.access) {
      const { client, caller, access, protocol, receivedBytes, sentBytes } = record;
      const line = { client, caller, access, protocol, receivedBytes, sentBytes };
      this.runtime.log.info({ ...line, ...outcomeOf(record) }, 'stream');
    }
    this.#noteFailure(record, 'stream failed');
  }

  /** Logs the failures that are still held back. */
  close(): void {
    for (const { count, latest, message, timer } of this.#suppressed.values()) {
      timer.cancel();
      if (count > 0) this.runtime.log.warn({ ...latest, count }, message);
    }
    this.#suppressed.clear();
  }

  #noteFailure(
    { upstream, backend, refusal }: RequestRecord | StreamRecord,
    message: string,
  ): void {
    // A guard that refuses is doing its job.
    if (!refusal || (refusal.filter && refusal.status < 500)) return;
    const latest = { upstream, backend, error: refusal.error, reason: refusal.message };
    const key = `${message} ${upstream ?? ''} ${refusal.error}`;
    const held = this.#suppressed.get(key);
    if (!held) return this.#logAndHold(key, latest, 1, message);
    held.count++;
    held.latest = latest;
  }

  #logAndHold(key: string, latest: object, count: number, message: string): void {
    this.runtime.log.warn({ ...latest, count }, message);
    const timer = this.runtime.clock.after(REPEAT_MS, () => {
      if (held.count > 0) this.#logAndHold(key, held.latest, held.count, message);
      else this.#suppressed.delete(key);
    });
    const held = { count: 0, latest, message, timer };
    this.#suppressed.set(key, held);
  }
}

function outcomeOf({
  upstream,
  backend,
  tries,
  refusal,
  durationMs,
}: RequestRecord | StreamRecord): object {
  return { upstream, backend, tries, error: refusal?.error, durationMs: between(0, durationMs) };
}

function between(fromMs: number | undefined, toMs: number | undefined): number | undefined {
  if (fromMs === undefined || toMs === undefined) return undefined;
  return Number((toMs - fromMs).toFixed(2));
}
