import { isIPv4, isIPv6, SocketAddress } from 'node:net';

export interface Address {
  /** The one spelling used in tables, logs and metrics. */
  readonly text: string;
  /** Empty on a listener that takes every address. */
  readonly host: string;
  readonly port: number;
  /** The name that `host` was resolved from, which is what a certificate and `Host` carry. */
  readonly name?: string | undefined;
  /** The file of a Unix socket. Its host is `localhost` and its port 0. */
  readonly path?: string | undefined;
}

/** Linux's limit. Node would silently truncate a longer path. */
const MAX_SOCKET_PATH_BYTES = 107;

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*)):(\d{1,5})$/;
const HOST_NAME = /^[a-z0-9_]([a-z0-9_-]{0,62})(\.[a-z0-9_][a-z0-9_-]{0,62})*\.?$/i;

export function tcpAddress(host: string, port: number): Address {
  return { text: host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`, host, port };
}

/** Another port of the same host; with none given, the address itself. */
export function atPort(address: Address, port: number | undefined): Address {
  return port === undefined ? address : { ...tcpAddress(address.host, port), name: address.name };
}

/** The default value of the `Host` header. */
export function authorityOf({ text, host, port, name, path }: Address): string {
  if (path !== undefined) return host;
  return name === undefined ? text : `${name}:${port}`;
}

/** Reads `unix:/path`, or `unix:///path`. */
export function parseUnixAddress(text: string): Address | undefined {
  const [, path] = /^unix:\/*(\/[^/\p{Cc}][^\p{Cc}]*)$/u.exec(text) ?? [];
  if (path === undefined || Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) return undefined;
  return { text: `unix:${path}`, host: 'localhost', port: 0, path };
}

export function isHostName(text: string): boolean {
  // Numbers and dots alone are a mistyped IPv4 address, which resolvers read in surprising ways.
  const isNumber = (label: string): boolean => /^(\d*|0x[\da-f]*)$/i.test(label);
  return text.length <= 254 && HOST_NAME.test(text) && !text.split('.').every(isNumber);
}

/** Reads `host:port`, `[v6]:port` or `:port`. Port 0 asks for a free one. */
export function parseListenAddress(text: string): Address | undefined {
  const [, v6, host = '', digits] = HOST_AND_PORT.exec(text) ?? [];
  const port = Number(digits);
  if (digits === undefined || port > 65535) return undefined;
  if (v6 !== undefined) return isIPv6(v6) ? tcpAddress(canonicalIpv6(v6), port) : undefined;
  const valid = host === '' || isIPv4(host) || isHostName(host);
  return valid ? tcpAddress(host.toLowerCase(), port) : undefined;
}

/** The canonical form, as the kernel writes it. A zone names an interface, and is left unchanged. */
export function canonicalIpv6(ip: string): string {
  return ip.replace(/^[^%]+/, (address) => new SocketAddress({ address, family: 'ipv6' }).address);
}

/** Reads an address that can be dialled: it has a host and a port. */
export function parseAddress(text: string): Address | undefined {
  const address = parseListenAddress(text);
  return address?.host && address.port > 0 ? address : undefined;
}

export function addressOfUrl(
  url: URL,
  defaultPort = url.protocol === 'https:' ? 443 : 80,
): Address {
  const port = Number(url.port) || defaultPort;
  return tcpAddress(url.hostname.replace(/^\[|\]$/g, ''), port);
}

export function isLoopback({ host }: Address): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

/** A peer's IP without the `::ffff:` that a dual-stack listener puts before IPv4. */
export function plainIp(ip = ''): string {
  return ip.startsWith('::ffff:') && ip.includes('.') ? ip.slice(7) : ip;
}
