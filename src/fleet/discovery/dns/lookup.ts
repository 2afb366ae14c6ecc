import type { SrvRecord } from 'node:dns';
import { Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import type { ResolverConfig } from '../../../config/schema/resolver.js';
import { codeOf } from '../../../support/errors.js';
import {
  candidatesOf,
  hostsEntriesOf,
  reachable,
  readResolvConf,
  type ResolvConf,
} from './system.js';

/** Node does not tell the TTL of an SRV record, and a hosts file has none. */
const UNKNOWN_TTL_MS = 5000;

const REASONS: Readonly<Record<string, string>> = {
  ETIMEOUT: 'the DNS server did not answer',
  ECONNREFUSED: 'the DNS server cannot be reached',
  EREFUSED: 'the DNS server refused the query',
  ESERVFAIL: 'the DNS server failed',
};

/** No records at all means that DNS has said there are none. */
export interface Answer<T> {
  readonly records: readonly T[];
  readonly ttlMs: number;
}

const NOTHING: Answer<never> = { records: [], ttlMs: 0 };

export function explainDns(error: unknown): string {
  const code = codeOf(error) ?? 'error';
  return REASONS[code] ?? `it could not be resolved (${code})`;
}

/**
 * The questions of one refresh. The system's resolver would hide TTLs and hold a thread, so this asks
 * DNS itself, and applies the hosts file and the search domains as that resolver would.
 */
export class Lookup {
  private constructor(
    private readonly config: ResolverConfig,
    private readonly conf: ResolvConf,
    private readonly resolver: Resolver,
    private readonly signal: AbortSignal,
  ) {}

  static async open(config: ResolverConfig, signal: AbortSignal): Promise<Lookup> {
    const conf = await readResolvConf(config.resolvConf);
    const resolver = new Resolver({ timeout: config.timeout, tries: 2 });
    const servers = config.servers ?? conf.servers;
    if (servers.length > 0) resolver.setServers(servers);
    signal.addEventListener('abort', () => resolver.cancel());
    return new Lookup(config, { ...conf, search: config.search ?? conf.search }, resolver, signal);
  }

  /** `before` is the last answer, which stands for a family whose query alone fails. */
  async addresses(name: string, before: readonly string[]): Promise<Answer<string>> {
    const { family, hosts } = this.config;
    const families = { auto: [4, 6], ipv4: [4], ipv6: [6] }[family];
    const listed = (await hostsEntriesOf(name, hosts)).filter((ip) => families.includes(isIP(ip)));
    const { records, ttlMs } =
      listed.length > 0
        ? { records: listed, ttlMs: UNKNOWN_TTL_MS }
        : await this.#search(name, (full) => this.#ask(full, families, before));
    return { records: family === 'auto' ? reachable(records) : records, ttlMs };
  }

  services(name: string): Promise<Answer<SrvRecord>> {
    return this.#search(name, async (full) => ({
      records: await this.resolver.resolveSrv(full).catch(noneIfAbsent),
      ttlMs: UNKNOWN_TTL_MS,
    }));
  }

  async #ask(name: string, families: number[], before: readonly string[]): Promise<Answer<string>> {
    const results = await Promise.allSettled(
      families.map((family) =>
        this.resolver[family === 4 ? 'resolve4' : 'resolve6'](name, { ttl: true }).catch(
          noneIfAbsent,
        ),
      ),
    );
    const found = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
    const failure = results.find((result) => result.status === 'rejected');
    if (failure && found.length === 0) throw failure.reason;
    const kept = before.filter((ip) => results[families.indexOf(isIP(ip))]?.status === 'rejected');
    return {
      records: [...found.map(({ address }) => address), ...kept],
      ttlMs: 1000 * Math.min(...found.map(({ ttl }) => ttl)),
    };
  }

  async #search<T>(name: string, ask: (full: string) => Promise<Answer<T>>): Promise<Answer<T>> {
    const failures: unknown[] = [];
    for (const full of candidatesOf(name, this.conf)) {
      this.signal.throwIfAborted();
      try {
        const answer = await ask(full);
        if (answer.records.length > 0) return answer;
      } catch (error) {
        // A server may fail for one domain alone; one that is silent is silent for all.
        if (codeOf(error) !== 'ESERVFAIL' && codeOf(error) !== 'EREFUSED') throw error;
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
    return NOTHING;
  }
}

function noneIfAbsent(error: unknown): never[] {
  if (['ENOTFOUND', 'ENODATA', 'EBADNAME'].includes(codeOf(error) ?? '')) return [];
  throw error;
}
