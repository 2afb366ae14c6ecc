import type { SrvRecord } from 'node:dns';
import { isIP } from 'node:net';
import type { ResolverConfig } from '../../../config/schema/resolver.js';
import { systemClock, within } from '../../../support/clock.js';
import { codeOf, shortageOf } from '../../../support/errors.js';
import { NameServers } from './servers.js';
import {
  candidatesOf,
  hostsEntriesOf,
  reachable,
  readResolvConf,
  type ResolvConf,
} from './system.js';

/** Node does not tell the TTL of an SRV record, and a hosts file has none. */
const UNKNOWN_TTL_MS = 5000;

/**
 * Once a search candidate has taken this share of the time-out, the next is queried in parallel.
 */
const PARALLEL_AFTER = 0.25;

const REASONS: Readonly<Record<string, string>> = {
  ETIMEOUT: 'the DNS server did not answer',
  ECONNREFUSED: 'the DNS server cannot be reached',
  EREFUSED: 'the DNS server refused the query',
  ESERVFAIL: 'the DNS server failed',
};

/** No records at all means that DNS has said there are none. */
export interface DnsAnswer<T> {
  readonly records: readonly T[];
  readonly ttlMs: number;
  /** The full name that has the records, if DNS gave them. */
  readonly fullName?: string | undefined;
}

/** The addresses in use. */
export interface KnownAddresses {
  readonly ips: readonly string[];
  readonly fullName: string | undefined;
}

const NOTHING: DnsAnswer<never> = { records: [], ttlMs: 0 };

export function explainDns(error: unknown): string {
  const code = codeOf(error) ?? 'error';
  return shortageOf(error) ?? REASONS[code] ?? `it could not be resolved (${code})`;
}

/**
 * The DNS queries of one refresh. The system's resolver would hide TTLs and hold a thread, so this
 * queries DNS itself, and applies the hosts file and the search domains as that resolver would.
 */
export class Lookup {
  private constructor(
    private readonly config: ResolverConfig,
    private readonly conf: ResolvConf,
    private readonly servers: NameServers,
  ) {}

  /** Cancels any query that is still open when `use` ends or the signal aborts. */
  static async run<T>(
    config: ResolverConfig,
    signal: AbortSignal,
    use: (lookup: Lookup) => Promise<T>,
  ): Promise<T> {
    const conf = await readResolvConf(config.resolvConf);
    signal.throwIfAborted();
    const servers = new NameServers(config.servers ?? conf.servers, config.timeout);
    signal.addEventListener('abort', () => servers.close());
    const lookup = new Lookup(config, { ...conf, search: config.search ?? conf.search }, servers);
    return use(lookup).finally(() => servers.close());
  }

  async addresses(name: string, known: KnownAddresses): Promise<DnsAnswer<string>> {
    const { family, hosts } = this.config;
    const families = { auto: [4, 6], ipv4: [4], ipv6: [6] }[family];
    const listed = (await hostsEntriesOf(name, hosts)).filter((ip) => families.includes(isIP(ip)));
    const answer =
      listed.length > 0
        ? { records: listed, ttlMs: UNKNOWN_TTL_MS }
        : await this.#search(name, known.fullName, (full) =>
            this.#ask(full, families, full === known.fullName ? known.ips : []),
          );
    return family === 'auto' ? { ...answer, records: reachable(answer.records) } : answer;
  }

  services(name: string, inUse: string | undefined): Promise<DnsAnswer<SrvRecord>> {
    return this.#search(name, inUse, async (full) => ({
      records: await this.servers.ask((resolver) => resolver.resolveSrv(full)),
      ttlMs: UNKNOWN_TTL_MS,
    }));
  }

  /**
   * `before` is this name's last answer. It is reused for an address family whose query fails while
   * the other's succeeds.
   */
  async #ask(
    name: string,
    families: number[],
    before: readonly string[],
  ): Promise<DnsAnswer<string>> {
    const results = await Promise.allSettled(
      families.map((family) =>
        this.servers.ask((resolver) =>
          resolver[family === 4 ? 'resolve4' : 'resolve6'](name, { ttl: true }),
        ),
      ),
    );
    const found = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
    const kept = before.filter((ip) => results[families.indexOf(isIP(ip))]?.status === 'rejected');
    const failure = results.find((result) => result.status === 'rejected');
    // A family that always fails must not keep addresses that the other has given up.
    const areAllGone = before.length > 0 && kept.length === 0;
    if (failure && found.length === 0 && !areAllGone) throw failure.reason;
    // Node 20 has no TTL for records past the 256th.
    const ttls = found.map(({ ttl }) => 1000 * ttl).filter((ttl) => ttl >= 0);
    return {
      records: [...found.map(({ address }) => address), ...kept],
      ttlMs: ttls.length > 0 ? Math.min(...ttls) : UNKNOWN_TTL_MS,
    };
  }

  /**
   * The first full name that has records. One that fails is passed over, unless it is the one in use:
   * the next may well be some other service, such as one of the same name in another namespace.
   */
  async #search<T>(
    name: string,
    inUse: string | undefined,
    ask: (full: string) => Promise<DnsAnswer<T>>,
  ): Promise<DnsAnswer<T>> {
    const asked: Promise<SearchResult<T>>[] = [];
    for (const fullName of candidatesOf(name, this.conf)) {
      const result = ask(fullName).then(
        (answer) => ({ ...answer, fullName }),
        (failure: unknown) => ({ ...NOTHING, fullName, failure: failure as Error }),
      );
      asked.push(result);
      const isPrompt = await within(systemClock, PARALLEL_AFTER * this.config.timeout, result);
      if (isPrompt && isLast(await result, inUse)) break;
    }

    let failure: Error | undefined;
    let isGone = false;
    for (const each of asked) {
      const result = await each;
      if (result.records.length > 0) return result;
      if (result.failure && result.fullName === inUse) throw result.failure;
      failure ??= result.failure;
      // A definite "no such name" for the name in use outweighs the failures of other candidates.
      if (result.fullName === inUse) isGone = true;
    }
    if (failure && !isGone) throw failure;
    return NOTHING;
  }
}

interface SearchResult<T> extends DnsAnswer<T> {
  readonly failure?: Error;
}

/** Whether the search ends here. */
function isLast<T>(
  { records, failure, fullName }: SearchResult<T>,
  inUse: string | undefined,
): boolean {
  return records.length > 0 || (failure !== undefined && fullName === inUse);
}
