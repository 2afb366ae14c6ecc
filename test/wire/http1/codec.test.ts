import { BodyEncoder, fieldLines, requestLine } from '../../../src/wire/http1/codec/encoder.js';
import { answersTo, REQUESTS } from '../../../src/wire/http1/codec/head.js';
import { parse } from '../../support/http1.js';

const CHUNKED = 'POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n';
const ANSWERS = answersTo(() => 'GET');

describe.each([
  ['whole', []],
  ['byte by byte', 'every byte'],
])('read %s', (_how, cuts) => {
  test.each([
    ['a bare LF in the head', 400, 'GET / HTTP/1.1\r\nA: b\nC: d\r\n\r\n'],
    ['a bare CR in a value', 400, 'GET / HTTP/1.1\r\nA: b\rC: d\r\n\r\n'],
    ['a NUL in a value', 400, 'GET / HTTP/1.1\r\nA: b\0\r\n\r\n'],
    ['an empty name', 400, 'GET / HTTP/1.1\r\n: b\r\n\r\n'],
    ['two spaces in the request line', 400, 'GET  / HTTP/1.1\r\n\r\n'],
    ['a line of another protocol, with no end', 400, '\x16\x03\x01'],
    ['another version', 505, 'GET / HTTP/2.0\r\n\r\n'],
    [
      'a length that no number holds',
      400,
      `PUT / HTTP/1.1\r\nContent-Length: ${'9'.repeat(17)}\r\n\r\n`,
    ],
    ['a coding padded with the byte A0', 400, CHUNKED.replace('chunked', 'chunked\xa0')],
    ['a bare LF after a chunk size', 400, `${CHUNKED}1\nx\r\n`],
    ['a bare LF in a chunk extension', 400, `${CHUNKED}1;a="\nx"\r\n`],
    ['a chunk that outruns its size', 400, `${CHUNKED}1\r\nxyz\r\n`],
    ['a chunk size with a prefix', 400, `${CHUNKED}0x1\r\nx\r\n`],
    ['a chunk size that no number holds', 400, `${CHUNKED}ffffffffffffffff\r\n`],
    ['a chunk extension with no end', 400, `${CHUNKED}1;${'a'.repeat(17_000)}`],
    ['a head with no end', 431, `GET /${'a'.repeat(66_000)}`],
    ['trailers with no end', 431, `${CHUNKED}0\r\n${'A: b\r\n'.repeat(11_000)}`],
    ['empty lines with no end', 431, '\r\n'.repeat(33_000)],
  ])('%s is a %d', (_name, status, text) => {
    expect(parse(REQUESTS, text, cuts)).toMatchObject({ messages: [], error: { status } });
  });

  test('values lose spaces and tabs at their ends, and no other byte', () => {
    const { messages } = parse(
      REQUESTS,
      'GET / HTTP/1.1\r\nA: \t\xa0b  c\xa0\t \r\nB:\r\n\r\n',
      cuts,
    );
    expect(messages).toMatchObject([{ fields: ['A', '\xa0b  c\xa0', 'B', ''] }]);
  });

  test('a head of exactly 64 KiB is read', () => {
    const text = `${'GET / HTTP/1.1\r\nA: '.padEnd(65_536 - 4, 'x')}\r\n\r\n`;
    expect(parse(REQUESTS, text + text, cuts).messages).toHaveLength(2);
  });

  test('chunks from a server of HTTP/1.0 are read, and end its connection', () => {
    const text =
      'HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n';
    expect(parse(ANSWERS, text, cuts).messages).toMatchObject([{ body: 'x', persistent: false }]);
  });
});

describe('what is written', () => {
  test('states its own framing, whatever the fields say', () => {
    const fields = [
      'content-length',
      '007',
      'A',
      'b',
      'Transfer-Encoding',
      'x',
      'Content-Length',
      '8',
    ];
    expect(fieldLines(fields, 7)).toBe('content-length: 7\r\nA: b\r\n');
    expect(fieldLines(fields, 'chunked')).toBe('A: b\r\nTransfer-Encoding: chunked\r\n');
  });

  test.each([
    () => fieldLines(['A', 'b\r\nC: d']),
    () => fieldLines(['A: b\r\nC', 'd']),
    () => fieldLines(['A', '\u010a']),
    () => requestLine('GET', '/ HTTP/1.1\r\nA: /'),
    () => requestLine('GET /', '/'),
  ])('cannot hold a line that was not meant (%#)', (write) => {
    expect(write).toThrow('not valid');
  });

  test('has no more and no less of a body than its length', () => {
    const pieces = [];
    const encoder = () => new BodyEncoder(2, { add: (piece) => pieces.push(piece) });
    expect([encoder().write(Buffer.from('abc')), encoder().end([]), pieces]).toEqual([
      false,
      false,
      [],
    ]);
  });

  test('has no empty chunk before its last', () => {
    const pieces = [];
    new BodyEncoder('chunked', { add: (piece) => pieces.push(piece) }).write(Buffer.alloc(0));
    expect(pieces).toEqual([]);
  });
});
