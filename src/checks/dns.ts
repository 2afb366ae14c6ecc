import type { CheckOf } from '../config/schema/check.js';
import { nodeDns } from '../support/builtins.js';
import { codeOf } from '../support/errors.js';
import { pass, type Probe } from './probe.js';

const REASONS: Readonly<Record<string, string>> = {
  ENOTFOUND: 'there is no such name',
  ENODATA: 'the name has no address',
  ECONNREFUSED: 'the DNS server cannot be reached',
  EREFUSED: 'the DNS server refused the query',
  ESERVFAIL: 'the DNS server failed',
};

export function dnsProbe({ host, server }: CheckOf<'dns'>): Probe {
  const { lookup, Resolver } = nodeDns();
  // The system resolver cannot be cancelled and holds a thread, so at most one look-up is in flight.
  let pending: Promise<unknown> | undefined;
  const askSystem = (): Promise<unknown> =>
    (pending ??= lookup(host).finally(() => (pending = undefined)));

  const askServer = async (address: string, signal: AbortSignal): Promise<unknown> => {
    const resolver = new Resolver();
    resolver.setServers([address]);
    signal.addEventListener('abort', () => resolver.cancel());
    try {
      return await Promise.any([resolver.resolve4(host), resolver.resolve6(host)]);
    } catch (error) {
      const [v4, v6] = (error as AggregateError).errors as unknown[];
      throw codeOf(v4) === 'ENODATA' ? v6 : v4;
    } finally {
      resolver.cancel();
    }
  };

  return {
    subject: `DNS ${host}`,
    async ask(signal, waitingFor) {
      waitingFor('an answer');
      try {
        await (server ? askServer(server.text, signal) : askSystem());
        return pass('resolves');
      } catch (error) {
        const code = codeOf(error) ?? 'error';
        throw new Error(REASONS[code] ?? `it could not be resolved (${code})`, { cause: error });
      }
    },
  };
}
