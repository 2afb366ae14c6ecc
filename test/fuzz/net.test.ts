import { isIP } from 'node:net';
import fc from 'fast-check';
import {
  isLoopback,
  parseAddress,
  parseListenAddress,
  parseUnixAddress,
} from '../../src/wire/net/address.js';
import { proxyHeader, readProxyHeader } from '../../src/wire/net/proxy-protocol.js';
import { parseRange, rangesOf } from '../../src/wire/net/ranges.js';
import { damaged, holds, textOf } from './support.js';

const port = fc.integer({ min: 1, max: 65535 });
const ip = fc.oneof(fc.ipV4(), fc.ipV6());

describe('an address', () => {
  const host = fc.oneof(
    fc.ipV4(),
    fc.domain(),
    fc.ipV6().map((each) => `[${each}]`),
  );
  const valid = fc.tuple(host, port).map((parts) => parts.join(':'));
  const nearlyValid = damaged(valid, ':[]./@ \n0xA');

  holds('that is valid is read', [host, port], (name, number) => {
    expect(parseAddress(`${name}:${number}`)?.port).toBe(number);
  });

  holds('reads back from its own text, and can be dialled', [nearlyValid], (text) => {
    const address = parseAddress(text);
    if (!address) return;
    expect(parseAddress(address.text)).toEqual(address);
    expect(address.host).toMatch(/^[\da-z_.:-]+$/);
    expect(address.port > 0 && address.port < 65536).toBe(true);
  });

  holds(
    'is an IP address only where it looks like one',
    [damaged(fc.ipV4Extended(), '.0x')],
    (name) => {
      // The URL parser reads numbers in any base, as the system's resolver does.
      const isNumeric = URL.canParse(`http://${name}`) && isIP(new URL(`http://${name}`).hostname);
      if (isNumeric && !isIP(name)) expect(parseAddress(`${name}:80`)).toBeUndefined();
    },
  );

  const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xffff)), { minLength: 8, maxLength: 8 });
  holds('of IPv6 has one text, however it is spelled', [groups], (words) => {
    const full = `[${words.map((word) => word.toString(16).toUpperCase().padStart(4, '0')).join(':')}]`;
    const short = new URL(`http://${full}`).hostname;
    expect(parseAddress(`${full}:80`)).toEqual(parseAddress(`${short}:80`));
  });

  const loopback = rangesOf(['127.0.0.0/8', '::1'].map(parseRange));
  const local = fc.constantFrom('127.0.0.1:80', '[::1]:80', 'localhost:80');
  holds('is loopback just when its host is', [damaged(local, ':.012a')], (text) => {
    const address = parseListenAddress(text);
    if (address)
      expect(isLoopback(address)).toBe(address.host === 'localhost' || loopback(address.host));
  });

  holds(
    'of a Unix socket is an absolute path that fits the kernel',
    [textOf('/', '//', '////', 'a', 'é'.repeat(20), '\0', '\n')],
    (rest) => {
      const address = parseUnixAddress(`unix:${rest}`);
      if (!address) return;
      expect(address.path).toMatch(/^\/[^\0\n]+$/);
      expect(Buffer.byteLength(address.path)).toBeLessThan(108);
      expect(parseUnixAddress(address.text)).toEqual(address);
    },
  );
});

describe('a range', () => {
  const FAMILIES = [
    { width: 32, spell: (hex) => Buffer.from(hex, 'hex').join('.') },
    { width: 128, spell: (hex) => hex.match(/.{4}/g).join(':') },
  ];

  holds(
    'holds just the addresses that share its first bits',
    [fc.constantFrom(...FAMILIES), fc.bigInt(0n, 2n ** 128n), fc.nat(), fc.nat()],
    ({ width, spell }, number, length, place) => {
      const text = (value) =>
        spell(
          BigInt.asUintN(width, value)
            .toString(16)
            .padStart(width / 4, '0'),
        );
      const [bits, flipped] = [length % (width + 1), place % width];
      const contains = rangesOf([parseRange(`${text(number)}/${bits}`)]);
      expect(contains(text(number))).toBe(true);
      expect(contains(text(number ^ (1n << BigInt(width - 1 - flipped))))).toBe(flipped >= bits);
    },
  );

  const range = fc.tuple(ip, fc.nat(140)).map((parts) => parts.join('/'));
  holds(
    'that is read holds its own address, and nothing that is no address',
    [damaged(range, '/%:.-0 '), damaged(ip, '/:.x \0')],
    (text, other) => {
      const parsed = parseRange(text);
      if (parsed) expect(rangesOf([parsed])(parsed.ip)).toBe(true);
      if (!isIP(other)) expect(rangesOf(['0.0.0.0/0', '::/0'].map(parseRange))(other)).toBe(false);
    },
  );
});

describe('a damaged PROXY header', () => {
  const header = fc
    .tuple(fc.constantFrom('v1', 'v2'), fc.record({ ip, port, localIp: ip, localPort: port }))
    .map(([version, ends]) => proxyHeader(version, ends).toString('latin1'));
  const bytes = damaged(header, '\0\r\n\x11\x20\x21\xff:.09f').map((text) =>
    Buffer.from(text, 'latin1'),
  );

  holds(
    'gets one verdict, wherever its packets end',
    [bytes, fc.nat(), fc.uint8Array()],
    (sent, cut, more) => {
      const verdict = readProxyHeader(sent);
      expect(['incomplete', verdict]).toContainEqual(
        readProxyHeader(sent.subarray(0, cut % sent.length)),
      );
      if (verdict !== 'incomplete')
        expect(readProxyHeader(Buffer.concat([sent, more]))).toEqual(verdict);
    },
  );

  holds('that is read can be passed on in either version', [bytes], (sent) => {
    const { ends, length } = readProxyHeader(sent);
    if (!ends) return;
    expect(length).toBeLessThanOrEqual(sent.length);
    for (const version of ['v1', 'v2'])
      expect(readProxyHeader(proxyHeader(version, ends)).ends).toEqual(ends);
  });
});
