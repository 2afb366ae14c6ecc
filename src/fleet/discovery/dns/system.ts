// What the pod's own files and interfaces say about names. They are read at each refresh.
import { readFile } from 'node:fs/promises';
import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { shortageOf } from '../../../support/errors.js';

export interface ResolvConf {
  readonly servers: readonly string[];
  readonly search: readonly string[];
  /** A name with fewer dots tries the search domains first. */
  readonly ndots: number;
}

/**
 * A missing file counts as empty. A read that fails for lack of resources fails the look-up:
 * without the search domains or the hosts entries, a name would seem to be gone.
 */
async function wordsOf(file: string): Promise<string[][]> {
  const text = await readFile(file, 'latin1').catch((error: unknown) => {
    if (shortageOf(error)) throw error;
    return '';
  });
  return text
    .toLowerCase()
    .split('\n')
    .map((line) => line.replace(/[#;].*/s, '').match(/\S+/g) ?? []);
}

export async function readResolvConf(file: string): Promise<ResolvConf> {
  const servers: string[] = [];
  let search: string[] = [];
  let ndots = 1;
  for (const [keyword, ...values] of await wordsOf(file)) {
    if (keyword === 'nameserver') servers.push(...values.slice(0, 1).filter(isIP));
    if (keyword === 'search' || keyword === 'domain') search = values;
    if (keyword === 'options') ndots = Number(/\bndots:(\d+)/.exec(values.join(' '))?.[1] ?? ndots);
  }
  return { servers, search, ndots };
}

export async function hostsEntriesOf(name: string, file: string): Promise<string[]> {
  const bare = name.replace(/\.$/, '');
  return (await wordsOf(file)).flatMap(([ip = '', ...names]) =>
    isIP(ip) && names.includes(bare) ? [ip] : [],
  );
}

/** The full names that a name may stand for, in the order that the system's resolver tries them. */
export function candidatesOf(
  name: string,
  { search, ndots }: Omit<ResolvConf, 'servers'>,
): string[] {
  if (name.endsWith('.')) return [name.slice(0, -1)];
  const domains = search.map((domain) => domain.replace(/\.$/, '')).filter(Boolean);
  const searched = domains.map((domain) => `${name}.${domain}`);
  return name.split('.').length > ndots ? [name, ...searched] : [...searched, name];
}

/** Leaves out a family that cannot be reached from here, unless that would leave nothing. */
export function reachable(
  ips: readonly string[],
  interfaces = networkInterfaces(),
): readonly string[] {
  const routed = Object.values(interfaces)
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !address.startsWith('fe80:'));
  const kept = ips.filter(
    (ip) =>
      ip === '::1' ||
      ip.startsWith('127.') ||
      routed.some(({ address }) => isIPv6(address) === isIPv6(ip)),
  );
  return kept.length > 0 ? kept : ips;
}
