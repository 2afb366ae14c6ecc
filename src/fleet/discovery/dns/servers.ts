import { Resolver } from 'node:dns/promises';
import { codeOf } from '../../../support/errors.js';

/** How many times a query is sent to a server that times out. */
const TRIES = 2;

/** The codes of a definite "no such records". No other server is asked after one. */
const ABSENT = ['ENOTFOUND', 'ENODATA', 'EBADNAME'];

/** Asks DNS servers in turn. Node's own resolver would take one server's SERVFAIL or REFUSED as final. */
export class NameServers {
  /** One for each server. The last to answer is first. */
  #resolvers: readonly Resolver[];
  #isClosed = false;

  /** With no servers, they are the system's. */
  constructor(servers: readonly string[], timeoutMs: number) {
    this.#resolvers = (servers.length > 0 ? servers : new Resolver().getServers()).map((server) => {
      const resolver = new Resolver({ timeout: timeoutMs, tries: 1 });
      resolver.setServers([server]);
      return resolver;
    });
  }

  /** Gives no records if a server says that there are none. Rejects if no server can tell. */
  async ask<T>(query: (resolver: Resolver) => Promise<T[]>): Promise<T[]> {
    let failure: unknown;
    let left = this.#resolvers;
    for (let round = 0; round < TRIES; round++) {
      const silent: Resolver[] = [];
      for (const resolver of left) {
        if (this.#isClosed) throw new Error('the look-up was given up');
        try {
          const records = await query(resolver).catch(noneIfAbsent);
          this.#resolvers = [resolver, ...this.#resolvers.filter((each) => each !== resolver)];
          return records;
        } catch (error) {
          failure ??= error;
          if (codeOf(error) === 'ETIMEOUT') silent.push(resolver);
        }
      }
      left = silent;
    }
    throw failure;
  }

  /** Cancels the queries that are still open. */
  close(): void {
    this.#isClosed = true;
    for (const resolver of this.#resolvers) resolver.cancel();
  }
}

function noneIfAbsent(error: unknown): never[] {
  if (ABSENT.includes(codeOf(error) ?? '')) return [];
  throw error;
}
