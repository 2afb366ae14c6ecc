import { isIP, isIPv6 } from 'node:net';

export interface TcpAddress {
  /** The one spelling used in tables, logs and metrics. */
  readonly text: string;
  /** Empty on a listener that takes every address. */
  readonly host: string;
  readonly port: number;
}

export type Address = TcpAddress;

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*)):(\d{1,5})$/;
const HOST_NAME = /^[a-z0-9_]([a-z0-9_-]{0,62})(\.[a-z0-9_][a-z0-9_-]{0,62})*\.?$/i;

export function tcpAddress(host: string, port: number): TcpAddress {
  return { text: host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`, host, port };
}

export function isHostName(text: string): boolean {
  // Digits and dots alone are a mistyped IPv4 address, which resolvers read in surprising ways.
  return text.length <= 254 && HOST_NAME.test(text) && !/^[\d.]+$/.test(text);
}

/** Reads `host:port`, `[v6]:port` or `:port`. Port 0 asks for a free one. */
export function parseListenAddress(text: string): TcpAddress | undefined {
  const [, v6, host = '', digits] = HOST_AND_PORT.exec(text) ?? [];
  const port = Number(digits);
  if (digits === undefined || port > 65535) return undefined;
  if (v6 !== undefined) return isIPv6(v6) ? tcpAddress(v6.toLowerCase(), port) : undefined;
  const valid = host === '' || isIP(host) !== 0 || isHostName(host);
  return valid ? tcpAddress(host.toLowerCase(), port) : undefined;
}

/** Reads an address that can be dialled: it has a host and a port. */
export function parseAddress(text: string): TcpAddress | undefined {
  const address = parseListenAddress(text);
  return address?.host && address.port > 0 ? address : undefined;
}

export function addressOfUrl(
  url: URL,
  defaultPort = url.protocol === 'https:' ? 443 : 80,
): TcpAddress {
  const port = Number(url.port) || defaultPort;
  return tcpAddress(url.hostname.replace(/^\[|\]$/g, ''), port);
}

export function isLoopback({ host }: TcpAddress): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));
}

/** A peer's IP without the `::ffff:` that a dual-stack listener puts before IPv4. */
export function plainIp(ip = ''): string {
  return ip.startsWith('::ffff:') && ip.includes('.') ? ip.slice(7) : ip;
}
