import { BlockList, isIP, isIPv4, isIPv6 } from 'node:net';

export interface Range {
  readonly ip: string;
  readonly bits: number;
}

/** Reads `ip/bits`, or one address. */
export function parseRange(text: string): Range | undefined {
  const [, ip = '', digits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const [width, isValid] = ip.includes(':') ? [128, isIPv6] : [32, isIPv4];
  const bits = Number(digits ?? width);
  return isValid(ip) && bits <= width ? { ip, bits } : undefined;
}

/** Whether a text is an IP address inside one of the ranges. */
export type Ranges = (ip: string) => boolean;

export function rangesOf(ranges: readonly Range[]): Ranges {
  if (ranges.length === 0) return () => false;
  const familyOf = (ip: string): 'ipv4' | 'ipv6' => (ip.includes(':') ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const { ip, bits } of ranges) list.addSubnet(ip, bits, familyOf(ip));
  // The list alone would read an address up to its first NUL.
  return (ip) => isIP(ip) !== 0 && list.check(ip, familyOf(ip));
}
