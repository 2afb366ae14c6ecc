// The servers that a connection URL names.
import { parseAddress, parseUnixAddress, type Address } from '../../wire/net/address.js';
import { refuse } from '../mistake.js';
import type { Options } from './options.js';
import type { Product, UrlParts } from './split.js';

export const DEFAULT_PORTS: Readonly<Record<Product, string>> = {
  postgres: '5432',
  mysql: '3306',
  redis: '6379',
};

const MAX_SERVERS = 16;

/**
 * The servers, in the order to try them. As in libpq, an option such as `host` overrides the URL's
 * authority.
 */
export function serversOf({ product, servers }: UrlParts, options: Options): Address[] {
  const listOf = (...names: string[]): string[] | undefined =>
    options.text(...names)?.value.split(',');
  const written = servers.map(hostAndPort);
  const named = listOf('socket', 'unixsocket', 'socketpath', 'localsocket', 'host')?.map(
    hostAndPort,
  );
  const ips = listOf('hostaddr');
  const hosts = named ?? (ips && !servers[0] ? ips.map(hostAndPort) : written);
  const ports = listOf('port') ?? written.map(({ port }) => port);

  if (hosts.length > MAX_SERVERS) refuse(`has over ${MAX_SERVERS} hosts`);
  if (hosts.length > 1 && product === 'redis') refuse('has several hosts; give each its own check');
  if (ports.length > 1 && ports.length !== hosts.length)
    refuse('needs one port for all its hosts, or one for each');
  if (ips && ips.length !== hosts.length) refuse('needs one hostaddr for each host');

  return hosts.map(({ host, port: own }, index) => {
    const given = [named && own, ports[ports.length > 1 ? index : 0]].find(Boolean);
    const port = given ?? DEFAULT_PORTS[product];
    if (!host.startsWith('/')) return networkAddress(host, ips?.[index], port);
    // PostgreSQL's clients name the folder of the socket.
    const path = product === 'postgres' ? `${host}/.s.PGSQL.${port}` : host;
    return parseUnixAddress(`unix:${path}`) ?? refuse('names a socket whose path is too long');
  });
}

/** With an `ip`, the host is only the name in the certificate. */
function networkAddress(host: string, ip: string | undefined, port: string): Address {
  const dialled = [ip, host].find(Boolean) ?? refuse('names no host');
  const address =
    parseAddress(`${dialled.includes(':') ? `[${dialled}]` : dialled}:${port}`) ??
    refuse('has a host or a port that is not valid; escape special characters in its password');
  return dialled === host || !host ? address : { ...address, name: host };
}

function hostAndPort(server: string): { readonly host: string; readonly port?: string } {
  const [, v6, host = server, port] = /^(?:\[(.*)\]|([^:/]*))(?::([^:]*))?$/.exec(server) ?? [];
  return { host: v6 ?? host, port };
}
