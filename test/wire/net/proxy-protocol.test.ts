import { SocketAddress } from 'node:net';
import fc from 'fast-check';
import { plainIp } from '../../../src/wire/net/address.js';
import { proxyHeader, readProxyHeader } from '../../../src/wire/net/proxy-protocol.js';

const version = fc.constantFrom('v1', 'v2');
const port = fc.nat(65535);
const ipv6 = fc.ipV6().map((address) => new SocketAddress({ address, family: 'ipv6' }).address);
const ip = fc.oneof(fc.ipV4(), ipv6.map(plainIp));
const ends = fc.option(fc.record({ ip, port, localIp: ip, localPort: port }), { nil: undefined });
const V2 = '0d0a0d0a000d0a515549540a';

test('a header reads back as written, whatever follows it, and is incomplete until its end', () => {
  fc.assert(
    fc.property(version, ends, fc.uint8Array(), fc.nat(), (kind, sent, rest, cut) => {
      const header = proxyHeader(kind, sent);
      const read = readProxyHeader(Buffer.concat([header, rest]));
      expect(read).toEqual({ length: header.length, ends: sent });
      expect(readProxyHeader(header.subarray(0, cut % header.length))).toBe('incomplete');
    }),
  );
});

test('the extensions of a v2 header are passed over', () => {
  const bytes = Buffer.from(`${V2}21110010c0000201c00002020050005104000100`, 'hex');
  expect(readProxyHeader(bytes)).toEqual({
    length: 32,
    ends: { ip: '192.0.2.1', port: 80, localIp: '192.0.2.2', localPort: 81 },
  });
});

test.each([
  ['LOCAL with any family', '20ff'],
  ['no family', '2100'],
  ['UDP', '2112'],
])('a v2 header of %s is taken, and tells no client', (_name, kind) => {
  const bytes = Buffer.from(`${V2}${kind}000cc0000201c000020200500051`, 'hex');
  expect(readProxyHeader(bytes)).toEqual({ length: 28, ends: undefined });
});

test.each([
  'GET / HTTP/1.1\r\n',
  'PROXY TCP4 192.0.2.1 192.0.2.2 80\r\n',
  'PROXY TCP4 192.0.2.1 192.0.2.2 80 65536\r\n',
  'PROXY TCP4 192.0.2.1 192.0.2.2 080 80\r\n',
  'PROXY TCP4 192.0.2.1 192.0.2.2 80 00\r\n',
  'PROXY TCP4 192.0.2.01 192.0.2.2 80 80\r\n',
  'PROXY TCP5 192.0.2.1 192.0.2.2 80 80\r\n',
  'PROXY TCP4 2001:db8::1 192.0.2.2 80 80\r\n',
  'PROXY TCP6 192.0.2.1 192.0.2.2 80 80\r\n',
  `PROXY UNKNOWN ${'x'.repeat(100)}\r\n`,
  Buffer.from(`${V2}11110000`, 'hex').toString('latin1'),
  Buffer.from(`${V2}21110004c0000201`, 'hex').toString('latin1'),
  Buffer.from(`${V2}2141000cc0000201c000020200500051`, 'hex').toString('latin1'),
  Buffer.from(`${V2}2113000cc0000201c000020200500051`, 'hex').toString('latin1'),
])('%j is invalid', (text) => {
  expect(readProxyHeader(Buffer.from(text, 'latin1'))).toBe('invalid');
});
