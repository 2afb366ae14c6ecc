import type { RequestRecord } from '../proxy/proxy.js';
import type { Runtime } from '../support/runtime.js';

/** A failure of one kind on one upstream is logged at most this often. */
const REPEAT_MS = 10_000;

/** Logs failed requests, summarised, and with `access` every request. */
export function requestLog(
  access: boolean,
  { log, clock }: Runtime,
): (record: RequestRecord) => void {
  /** By upstream and kind of error, so bounded by the configuration. */
  const seen = new Map<string, { atMs: number; unlogged: number }>();

  return ({ request, upstream, backend, status, tries, refusal, durationMs }) => {
    if (access) {
      // The query is left out: it may hold a secret.
      const path = request.target.replace(/\?.*/s, '');
      const line = { method: request.method, host: request.host, path, status, upstream, backend };
      const error = refusal?.error;
      log.info({ ...line, tries, error, durationMs: Number(durationMs.toFixed(2)) }, 'request');
    }
    if (!refusal) return;

    const { error, message: reason } = refusal;
    const key = `${upstream ?? ''} ${error}`;
    const last = seen.get(key);
    if (last && clock.now() - last.atMs < REPEAT_MS) {
      last.unlogged++;
      return;
    }
    seen.set(key, { atMs: clock.now(), unlogged: 0 });
    log.warn({ upstream, backend, error, reason, unlogged: last?.unlogged }, 'request failed');
  };
}
