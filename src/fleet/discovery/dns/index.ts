import { isIP } from 'node:net';
import type { ResolverConfig } from '../../../config/schema/resolver.js';
import type { DnsReference } from '../../../config/schema/source.js';
import { jitter, sleep } from '../../../support/clock.js';
import type { Runtime } from '../../../support/runtime.js';
import type { Endpoint } from '../../table/backend.js';
import { fixedSet, unionOf, type Discovery } from '../discovery.js';
import { explainDns, Lookup } from './lookup.js';
import { byOrigin, hostQuery, srvQuery, type DnsQuery } from './records.js';

/** A name must have been without records for this long before its backends are dropped. */
const HOLD_MS = 30_000;
const LONGEST_BACK_OFF_MS = 5000;
const JITTER = 0.1;

export function followDns(name: DnsReference, config: ResolverConfig, runtime: Runtime): Discovery {
  const query = 'srv' in name ? srvQuery(name.srv) : hostQuery({ address: name, weight: 1 });
  return new DnsDiscovery(query, config, runtime);
}

export function followServers(
  servers: readonly Endpoint[],
  known: readonly Endpoint[],
  config: ResolverConfig,
  runtime: Runtime,
): Discovery {
  // `localhost` never moves, and left as a name it reaches whichever family the server listens on.
  const isFixed = ({ address: { host }, down }: Endpoint): boolean =>
    isIP(host) !== 0 || host === 'localhost' || down === true;
  if (servers.every(isFixed)) return fixedSet(servers);
  const knownOf = byOrigin(known);
  const follow = (server: Endpoint): Discovery => {
    const query = hostQuery(server);
    const first = knownOf(query.name, server.address.port).map(({ address, fullName }) => ({
      ...server,
      address,
      fullName,
    }));
    return new DnsDiscovery(query, config, runtime, first);
  };
  return unionOf(servers.map((server) => (isFixed(server) ? fixedSet([server]) : follow(server))));
}

/** Asks for a name again when its TTL is up. While DNS fails, the last set stands. */
class DnsDiscovery implements Discovery {
  problem: string | undefined;
  confirmedAtMs: number;
  /** Unset until DNS has given a definite answer. */
  #set: readonly Endpoint[] | undefined;
  #absentSinceMs: number | undefined;
  #failures = 0;
  /** Each refresh has its own controller, so that abort listeners do not pile up. */
  #round = new AbortController();

  constructor(
    private readonly query: DnsQuery,
    private readonly config: ResolverConfig,
    private readonly runtime: Runtime,
    first?: readonly Endpoint[],
  ) {
    this.#set = first;
    this.confirmedAtMs = runtime.clock.now();
  }

  start(onSet: (endpoints: readonly Endpoint[]) => void): Promise<void> {
    if (this.#set) onSet(this.#set);
    return new Promise((resolve) => void this.#follow(onSet, resolve));
  }

  stop(): void {
    this.#round.abort();
  }

  async #follow(
    onSet: (endpoints: readonly Endpoint[]) => void,
    onTried: () => void,
  ): Promise<void> {
    const { minTtl, maxTtl } = this.config;
    const { clock, random } = this.runtime;
    while (!this.#round.signal.aborted) {
      const { signal } = (this.#round = new AbortController());
      const before = this.#set;
      const waitMs = await this.#refresh(signal);
      if (this.#set && this.#set !== before && !signal.aborted) onSet(this.#set);
      onTried();
      // Never later than the TTL.
      const earlyMs = jitter((1 - JITTER) * Math.min(waitMs, maxTtl), JITTER, random);
      await sleep(clock, Math.max(minTtl, earlyMs), signal);
    }
    onTried();
  }

  /** Returns the delay until the next refresh. */
  async #refresh(signal: AbortSignal): Promise<number> {
    const { clock } = this.runtime;
    try {
      const { records, ttlMs } = await Lookup.run(this.config, signal, (lookup) =>
        this.query.ask(lookup, this.#set ?? []),
      );
      if (records.length > 0) {
        this.#set = records;
        this.confirmedAtMs = clock.now();
        this.#absentSinceMs = undefined;
        this.#failures = 0;
        this.#report(undefined);
        return ttlMs;
      }
      this.#absentSinceMs ??= clock.now();
      if (clock.now() - this.#absentSinceMs >= HOLD_MS && this.#set?.length !== 0) this.#set = [];
      this.#report('there is no such name, or it has no address');
    } catch (error) {
      if (!signal.aborted) this.#report(explainDns(error));
    }
    return Math.min(this.config.minTtl * 2 ** this.#failures++, LONGEST_BACK_OFF_MS);
  }

  #report(reason: string | undefined): void {
    const { name } = this.query;
    const problem = reason && `${name}: ${reason}`;
    if (problem === this.problem) return;
    this.problem = problem;
    if (problem) this.runtime.log.warn({ dns: name, problem }, 'discovery has a problem');
    else this.runtime.log.info({ dns: name }, 'discovery has recovered');
  }
}
