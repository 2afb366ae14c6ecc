import { addressOfUrl } from '../net/address.js';
import { Dialer } from '../net/dialer.js';
import type { Failure } from '../net/failure.js';
import { formatDuration, withDeadline } from '../support/clock.js';
import type { Runtime } from '../support/runtime.js';
import { ask } from '../transport/ask.js';
import { BackendTransport } from '../transport/backend-transport.js';
import type { Check } from './check.js';

export function httpCheck(
  { target, path }: { target: URL; path: string },
  runtime: Runtime,
): Check {
  const tls = target.protocol === 'https:' && {
    verify: true,
    ca: undefined,
    cert: undefined,
    key: undefined,
    serverName: undefined,
  };
  const dialer = new Dialer({ timeoutMs: 60_000, tls }, runtime);
  const request = {
    method: 'GET',
    target: target.pathname.replace(/\/$/, '') + path,
    host: target.host,
    fields: ['User-Agent', 'plimsoll'],
  };
  return {
    async run(timeoutMs) {
      const transport = new BackendTransport(addressOfUrl(target), 'http1', dialer);
      try {
        const { status } = await withDeadline(runtime.clock, timeoutMs, (signal) =>
          ask(transport, request, 0, signal),
        );
        return { ok: status === 200, detail: `GET ${path} returned ${status}` };
      } catch (error) {
        const { type, message } = error as Failure;
        const reason = type.endsWith('_timeout')
          ? `timed out after ${formatDuration(timeoutMs)}`
          : 'failed';
        return { ok: false, detail: `GET ${path} ${reason}: ${message}` };
      } finally {
        transport.close();
      }
    },
    close: () => undefined,
  };
}
