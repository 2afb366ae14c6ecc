// HAProxy's PROXY protocol, versions 1 and 2: a header that says whose connection this is.
import { isIP, isIPv4 } from 'node:net';
import { canonicalIpv6, plainIp } from './address.js';

export type ProxyVersion = 'v1' | 'v2';

/** The two ends of a client's connection. */
export interface ConnectionAddresses {
  readonly ip: string;
  readonly port: number;
  readonly localIp: string;
  readonly localPort: number;
}

export interface ProxyHeader {
  readonly length: number;
  /** Nothing when the sender speaks for itself, as in a health check. */
  readonly ends: ConnectionAddresses | undefined;
}

const V1_START = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V1_LINE = /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d*) (0|[1-9]\d*)$/;

const V2_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
const V2_TCP4 = 0x11;
const V2_TCP6 = 0x21;
/** No family, UDP over IPv4 and IPv6, and Unix sockets. A receiver must refuse any other. */
const V2_OTHER_KINDS = [0x00, 0x12, 0x22, 0x31, 0x32];

export function proxyHeader(version: ProxyVersion, ends: ConnectionAddresses | undefined): Buffer {
  const v4 = ends !== undefined && isIPv4(ends.ip) && isIPv4(ends.localIp);
  const ips = (ends ? [ends.ip, ends.localIp] : []).map((ip) => (v4 ? ip : asIpv6(ip)));
  const ports = ends ? [ends.port, ends.localPort] : [];
  if (version === 'v1') {
    const words = ends ? [v4 ? 'TCP4' : 'TCP6', ...ips, ...ports] : ['UNKNOWN'];
    return Buffer.from(`PROXY ${words.join(' ')}\r\n`);
  }
  const body = [...ips.flatMap(bytesOfIp), ...ports.flatMap(bytesOfWord)];
  const kind = ends ? [V2_PROXY, v4 ? V2_TCP4 : V2_TCP6] : [V2_LOCAL, 0];
  return Buffer.from([...V2_START, ...kind, ...bytesOfWord(body.length), ...body]);
}

/** Reads the header at the start of `bytes`, of either version. It is under 65 KiB. */
export function readProxyHeader(bytes: Buffer): ProxyHeader | 'incomplete' | 'invalid' {
  const startsAs = (start: Buffer): boolean =>
    bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));
  if (startsAs(V2_START)) return readV2(bytes);
  return startsAs(V1_START) ? readV1(bytes) : 'invalid';
}

function readV1(bytes: Buffer): ReturnType<typeof readProxyHeader> {
  const end = bytes.subarray(0, V1_MAX_BYTES).indexOf('\r\n');
  if (end < 0) return bytes.length < V1_MAX_BYTES ? 'incomplete' : 'invalid';
  const line = bytes.toString('latin1', 0, end);
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { length: end + 2, ends: undefined };

  const [, family, ip = '', localIp = '', ...digits] = V1_LINE.exec(line) ?? [];
  const [port = NaN, localPort = NaN] = digits.map(Number);
  const valid = [ip, localIp].every((each) => isIP(each) === Number(family));
  if (!valid || Math.max(port, localPort) > 65535) return 'invalid';
  return {
    length: end + 2,
    ends: { ip: canonicalIp(ip), port, localIp: canonicalIp(localIp), localPort },
  };
}

function readV2(bytes: Buffer): ReturnType<typeof readProxyHeader> {
  if (bytes.length < V2_FIXED_BYTES) return 'incomplete';
  const [command, kind = 0] = bytes.subarray(V2_START.length);
  if (command !== V2_LOCAL && command !== V2_PROXY) return 'invalid';
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(V2_FIXED_BYTES - 2);
  if (bytes.length < length) return 'incomplete';
  if (command === V2_LOCAL || V2_OTHER_KINDS.includes(kind)) return { length, ends: undefined };
  if (kind !== V2_TCP4 && kind !== V2_TCP6) return 'invalid';

  const size = kind === V2_TCP4 ? 4 : 16;
  // Whatever follows the addresses is an extension, and is passed over.
  const body = bytes.subarray(V2_FIXED_BYTES, length);
  if (body.length < 2 * size + 4) return 'invalid';
  const ends = {
    ip: ipOfBytes(body.subarray(0, size)),
    port: body.readUInt16BE(2 * size),
    localIp: ipOfBytes(body.subarray(size, 2 * size)),
    localPort: body.readUInt16BE(2 * size + 2),
  };
  return { length, ends };
}

/** In groups of hex alone, with no zone. */
function asIpv6(ip: string): string {
  const mapped = isIPv4(ip) ? `::ffff:${ip}` : ip.replace(/%.*/, '');
  return new URL(`http://[${mapped}]`).hostname.slice(1, -1);
}

/** The form that the kernel uses, so that one client has one key however its address arrived. */
function canonicalIp(ip: string): string {
  return isIPv4(ip) ? ip : plainIp(canonicalIpv6(ip));
}

function bytesOfWord(word: number): number[] {
  return [word >> 8, word & 0xff];
}

function bytesOfIp(ip: string): number[] {
  if (isIPv4(ip)) return ip.split('.').map(Number);
  const [head = [], tail = []] = ip.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail].flatMap((group) => bytesOfWord(parseInt(group, 16)));
}

function ipOfBytes(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return canonicalIp(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}
