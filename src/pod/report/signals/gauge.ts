import type { ReportConfig } from '../../../config/schema/report.js';
import { DEFAULT_CLIENT_TLS } from '../../../config/schema/tls.js';
import { addressOfUrl } from '../../../wire/net/address.js';
import { Dialer } from '../../../wire/net/dialer.js';
import { withDeadline } from '../../../support/clock.js';
import type { Runtime } from '../../../support/runtime.js';
import { ask } from '../../../wire/client/ask.js';
import { textOf } from '../../../wire/client/decode.js';
import { basicLoginOf } from '../../../wire/http/basic-login.js';
import { linkOf } from '../../../wire/http/transport.js';
import { Http1Transport } from '../../../wire/http1/client/transport.js';
import type { Signal } from './signal.js';

type GaugeConfig = NonNullable<ReportConfig['gauge']>;

const TIMEOUT_MS = 1000;
const MAX_PAGE_BYTES = 8 * 1024 * 1024;

/** A gauge on the app's Prometheus page. */
export function gaugeSignal(gauge: GaugeConfig, runtime: Runtime): Signal {
  const { url } = gauge;
  const dialer = new Dialer(
    { timeoutMs: TIMEOUT_MS, tls: url.protocol === 'https:' && DEFAULT_CLIENT_TLS },
    runtime,
  );
  const transport = new Http1Transport(addressOfUrl(url), linkOf(dialer));
  const login = basicLoginOf(url);
  const request = {
    method: 'GET',
    target: url.pathname + url.search,
    host: url.host,
    fields: [
      'Accept',
      'text/plain',
      'User-Agent',
      'plimsoll',
      ...(login ? ['Authorization', login] : []),
    ],
  };
  return {
    async read() {
      const page = await withDeadline(runtime.clock, TIMEOUT_MS, (signal) =>
        ask(transport, request, MAX_PAGE_BYTES, signal),
      );
      if (page.status !== 200) throw new Error(`the Prometheus page returned ${page.status}`);
      const { text, truncated } = await textOf(page, MAX_PAGE_BYTES);
      if (truncated) throw new Error('the Prometheus page is over 8 MiB');
      return sumOf(text, gauge);
    },
    stop: () => transport.close(),
  };
}

export function sumOf(
  page: string,
  { name, labels }: Pick<GaugeConfig, 'name' | 'labels'>,
): number {
  const values = page.split('\n').flatMap((line) => {
    if (!line.startsWith(name)) return [];
    // A label's value may hold a brace, and what follows the labels cannot.
    const [, own = '', value] = /^(?:\s*\{(.*)\}\s*|\s+)(\S+)/.exec(line.slice(name.length)) ?? [];
    const has = new Map(
      [...own.matchAll(/(\w+)\s*=\s*"((?:[^"\\]|\\.)*)"/g)].map(([, key, text = '']) => [
        key,
        text.replace(/\\(["\\])/g, '$1'),
      ]),
    );
    return value !== undefined && [...labels].every(([key, text]) => has.get(key) === text)
      ? [Number(value)]
      : [];
  });
  if (values.length === 0) throw new Error(`the Prometheus page has no such series of ${name}`);
  const sum = values.reduce((total, value) => total + value);
  if (!(sum >= 0 && sum < Infinity)) throw new Error(`${name} is not a number of 0 or more`);
  return sum;
}
