// Turns a name's records into endpoints.
import { tcpAddress } from '../../../wire/net/address.js';
import { Semaphore } from '../../../support/semaphore.js';
import type { Endpoint } from '../../table/backend.js';
import type { DnsAnswer, Lookup } from './lookup.js';

/** Targets of one SRV name that are resolved at once. */
const CONCURRENCY = 16;

/** One name that stands for backends. `before` is what it gave last time. */
export interface DnsQuery {
  readonly name: string;
  ask(lookup: Lookup, before: readonly Endpoint[]): Promise<DnsAnswer<Endpoint>>;
}

/** Gives those of the endpoints that came from one host name and port. */
export function byOrigin(
  endpoints: readonly Endpoint[],
): (name: string, port: number) => readonly Endpoint[] {
  const groups = new Map<string, Endpoint[]>();
  for (const endpoint of endpoints) {
    const { name, port } = endpoint.address;
    if (name === undefined) continue;
    const group = groups.get(`${name}:${port}`) ?? [];
    group.push(endpoint);
    groups.set(`${name}:${port}`, group);
  }
  return (name, port) => groups.get(`${name}:${port}`) ?? [];
}

/** Each address of the server's host is a backend, with the server's own settings. */
export function hostQuery(server: Endpoint): DnsQuery {
  const { host, port } = server.address;
  const name = host.replace(/\.$/, '');
  return {
    name,
    async ask(lookup, before) {
      const { records, ttlMs, fullName } = await lookup.addresses(host, {
        ips: before.map(({ address }) => address.host),
        fullName: host.endsWith('.') ? name : before[0]?.fullName,
      });
      const addresses = records.toSorted().map((ip) => ({ ...tcpAddress(ip, port), name }));
      return { records: addresses.map((address) => ({ ...server, address, fullName })), ttlMs };
    },
  };
}

/** The best priority is used, by weight; the others are backups. */
export function srvQuery(name: string): DnsQuery {
  return {
    name,
    async ask(lookup, before) {
      const { records, ttlMs, fullName } = await lookup.services(name, before[0]?.fullName);
      // A target of "." says that the service is not offered.
      const targets = records.filter((record) => record.name && record.port > 0);
      const best = Math.min(...targets.map(({ priority }) => priority));
      const slots = new Semaphore(CONCURRENCY);
      const knownOf = byOrigin(before);
      const failures: unknown[] = [];
      const answers = await Promise.all(
        targets.map(({ name: host, port, priority, weight }) => {
          const target = hostQuery({
            address: tcpAddress(`${host.toLowerCase()}.`, port),
            weight: Math.max(1, weight),
            backup: priority > best,
          });
          const known = knownOf(target.name, port);
          return slots
            .run(() => target.ask(lookup, known))
            .catch((error: unknown): DnsAnswer<Endpoint> => {
              failures.push(error);
              return { records: known, ttlMs };
            });
        }),
      );
      if (failures.length > 0 && failures.length === targets.length) throw failures[0];
      const found = answers.filter((answer) => answer.records.length > 0);
      return {
        // Of an address that is listed twice, the last counts.
        records: found
          .flatMap((answer) => answer.records.map((record) => ({ ...record, fullName })))
          .sort((a, b) => Number(b.backup) - Number(a.backup)),
        ttlMs: Math.min(ttlMs, ...found.map((answer) => answer.ttlMs)),
      };
    },
  };
}
