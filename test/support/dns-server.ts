import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onCleanup } from './cleanup.js';

export const [SERVFAIL, NXDOMAIN, NOTIMP, REFUSED, SILENT] = [2, 3, 4, 5, -1];
const TYPES = { 1: 'A', 28: 'AAAA', 33: 'SRV' };

const word = (number) => [number >> 8, number & 255];
const labelsOf = (name) => [...name.split('.').flatMap((it) => [it.length, ...Buffer.from(it)]), 0];

/** An IPv6 address must be `::N`, and an SRV record is `target:port`. */
const DATA = {
  A: (ip) => ip.split('.').map(Number),
  AAAA: (ip) => [...Array(15).fill(0), Number(ip.slice(2))],
  SRV: (text) => [0, 1, 0, 1, ...word(Number(text.split(':')[1])), ...labelsOf(text.split(':')[0])],
};

/**
 * A DNS server for the failures that a real one cannot be told to have. `zone` has, by `NAME` or
 * `NAME TYPE`, a list of records, an error code or `SILENT`; `*` stands for any name.
 */
export async function dnsServer(zone = {}) {
  const socket = createSocket('udp4');
  const server = { zone, asked: [], address: '' };
  socket.on('message', (query, { port, address }) => {
    const labels = [];
    let end = 12;
    for (; query[end]; end += query[end] + 1)
      labels.push(query.toString('latin1', end + 1, end + 1 + query[end]));
    const [name, code] = [labels.join('.').toLowerCase(), query.readUInt16BE(end + 1)];
    const type = TYPES[code];
    server.asked.push(`${name} ${type}`);

    const keys = [`${name} ${type}`, `* ${type}`, name, '*'];
    const given = keys.map((key) => server.zone[key]).find((it) => it !== undefined) ?? NXDOMAIN;
    if (given === SILENT) return;
    const isOfType = (text) =>
      type === (text.startsWith(':') ? 'AAAA' : text.includes(':') ? 'SRV' : 'A');
    const records = (Array.isArray(given) ? given : []).filter(isOfType).map(DATA[type]);
    const flags = [0x81, 0x80 | (Array.isArray(given) ? 0 : given)];
    const head = [query[0], query[1], ...flags, 0, 1, ...word(records.length), 0, 0, 0, 0];
    const answers = records.flatMap((data) => [
      0xc0,
      12,
      ...word(code),
      0,
      1,
      0,
      0,
      0,
      5,
      ...word(data.length),
      ...data,
    ]);
    socket.send(Buffer.from([...head, ...query.subarray(12, end + 5), ...answers]), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onCleanup(() => socket.close());
  server.address = `127.0.0.1:${socket.address().port}`;
  return server;
}
