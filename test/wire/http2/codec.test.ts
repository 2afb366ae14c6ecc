import { HpackDecoder, HpackEncoder } from '../../../src/wire/http2/codec/hpack.js';
import { CODE, nameOfCode, PREFACE } from '../../../src/wire/http2/codec/protocol.js';
import { FrameWriter } from '../../../src/wire/http2/codec/writer.js';
import {
  bytesOf,
  frame,
  fromHex,
  newReader,
  onWire,
  read,
  SETTINGS,
} from '../../fuzz/http2-frames.js';

function decode(hex, decoder = new HpackDecoder()) {
  const bytes = bytesOf(fromHex(hex));
  return decoder.decode(bytes, 0, bytes.length).map(({ name, value }) => `${name}: ${value}`);
}

function encode(encoder, ...fields) {
  const bytes = Buffer.alloc(HpackEncoder.maxBytesFor(fields));
  return bytes.toString('hex', 0, encoder.encode(fields, bytes, 0));
}

describe('the examples of RFC 7541, appendix C', () => {
  const HOST = ':authority: www.example.com';
  const REQUESTS = [
    [':method: GET', ':scheme: http', ':path: /', HOST],
    [':method: GET', ':scheme: http', ':path: /', HOST, 'cache-control: no-cache'],
    [':method: GET', ':scheme: https', ':path: /index.html', HOST, 'custom-key: custom-value'],
  ];
  const answer = (status, second) => [
    `:status: ${status}`,
    'cache-control: private',
    `date: Mon, 21 Oct 2013 20:13:${second} GMT`,
    'location: https://www.example.com',
  ];
  const COOKIE = 'set-cookie: foo=ASDJKHQKBZXOQWEOPIUAXQWEOIU; max-age=3600; version=1';
  const ANSWERS = [
    answer(302, 21),
    answer(307, 21),
    [...answer(200, 22), 'content-encoding: gzip', COOKIE],
  ];

  test.each([
    [
      'plain',
      [
        '8286 8441 0f77 7777 2e65 7861 6d70 6c65 2e63 6f6d',
        '8286 84be 5808 6e6f 2d63 6163 6865',
        '8287 85bf 400a 6375 7374 6f6d 2d6b 6579 0c63 7573 746f 6d2d 7661 6c75 65',
      ],
    ],
    [
      'Huffman',
      [
        '8286 8441 8cf1 e3c2 e5f2 3a6b a0ab 90f4 ff',
        '8286 84be 5886 a8eb 1064 9cbf',
        '8287 85bf 4088 25a8 49e9 5ba9 7d7f 8925 a849 e95b b8e8 b4bf',
      ],
    ],
  ])('%s requests share a dynamic table', (_, blocks) => {
    const decoder = new HpackDecoder();
    expect(blocks.map((block) => decode(block, decoder))).toEqual(REQUESTS);
  });

  test('answers evict the oldest entries from a table of 256 bytes', () => {
    const decoder = new HpackDecoder();
    decode('3fe101', decoder);
    const blocks = [
      `4882 6402 5885 aec3 771a 4b61 96d0 7abe 9410 54d4 44a8 2005 9504 0b81 66e0 82a6 2d1b ff6e
       919d 29ad 1718 63c7 8f0b 97c8 e9ae 82ae 43d3`,
      '4883 640e ffc1 c0bf',
      `88c1 6196 d07a be94 1054 d444 a820 0595 040b 8166 e084 a62d 1bff c05a 839b d9ab 77ad 94e7
       821d d7f2 e6c7 b335 dfdf cd5b 3960 d5af 2708 7f36 72c1 ab27 0fb5 291f 9587 3160 65c0 03ed
       4ee5 b106 3d50 07`,
    ];
    expect(blocks.map((block) => decode(block, decoder))).toEqual(ANSWERS);
    expect(decode('be bf c0', decoder)).toEqual([COOKIE, 'content-encoding: gzip', ANSWERS[2][2]]);
    expect(() => decode('c1', decoder)).toThrow('an index is in no table');
  });

  test.each([
    ['040c 2f73 616d 706c 652f 7061 7468', ':path: /sample/path'],
    ['1008 7061 7373 776f 7264 0673 6563 7265 74', 'password: secret'],
  ])('a literal that is not indexed stays out of the table: %s', (block, line) => {
    const decoder = new HpackDecoder();
    expect(decode(block, decoder)).toEqual([line]);
    expect(() => decode('be', decoder)).toThrow('an index is in no table');
  });
});

describe('the decoder', () => {
  test.each([
    ['index 0', '80'],
    ['a name that is in no table', '7e 00'],
    ['a number that is cut', 'ff 80'],
    ['a number with five bytes after its prefix', '0f 8080808000 00'],
    ['a string that is cut', '01 02 61'],
    ['a line with no value', '01'],
    ['a table of over 4,096 bytes', '3f e21f'],
    ['a table size after a field', '82 20'],
    ['the Huffman code for EOS', '01 85 fffffffc1f'],
    ['Huffman padding of zeros', '01 81 18'],
    ['Huffman padding of eight bits', '01 82 f8ff'],
    ['an entry that a larger one has pushed out', '3f0c 4101 61 4101 62 bf'],
    ['an entry that is larger than its table', '3f0c 4102 6161 be'],
  ])('refuses %s', (_, block) => {
    expect(() => decode(block)).toThrow(expect.objectContaining({ code: CODE.compressionError }));
  });

  test('has the pseudo-fields of the static table', () => {
    expect(decode('81 82 83 84 85 86 87 88 89 8a 8b 8c 8d 8e')).toEqual([
      ...[':authority: ', ':method: GET', ':method: POST', ':path: /', ':path: /index.html'],
      ...[':scheme: http', ':scheme: https'],
      ...[200, 204, 206, 304, 400, 404, 500].map((status) => `:status: ${status}`),
    ]);
  });

  test('keeps an entry that fills its table exactly', () => {
    expect(decode('3f0c 4101 61 be')).toEqual([':authority: a', ':authority: a']);
  });

  test('reads a number with four bytes after its prefix', () => {
    expect(decode('0f 81808000 00')).toEqual(['accept-encoding: ']);
  });

  test('refuses a block that expands beyond 1 MiB', () => {
    const entry = `41 7f a11e ${'61'.repeat(4000)}`;
    expect(decode(entry + 'be'.repeat(258))).toHaveLength(259);
    expect(() => decode(entry + 'be'.repeat(259))).toThrow('expands beyond 1 MiB');
  });
});

describe('the encoder', () => {
  const thrice = (encoder, ...line) => [1, 2, 3].map(() => encode(encoder, ...line));

  test('uses the static table', () => {
    expect(encode(new HpackEncoder(), ':method', 'POST', ':status', '418')).toBe('830803343138');
  });

  test('indexes a value once it has come twice in a row', () => {
    expect(thrice(new HpackEncoder(), 'a', 'b')).toEqual(['0001610162', '4001610162', 'be']);
  });

  test.each([
    ['authorization', '1f08'],
    ['cookie', '1f11'],
    ['proxy-authorization', '1f22'],
    ['set-cookie', '1f28'],
  ])('marks %s as never to be indexed', (name, start) => {
    expect(thrice(new HpackEncoder(), name, 'b')).toEqual(Array(3).fill(`${start}0162`));
  });

  test('tells the least and the last size that its table has had, once', () => {
    const encoder = new HpackEncoder();
    thrice(encoder, 'a', 'b');
    for (const size of [100, 0, 65_536]) encoder.limitTable(size);
    expect(thrice(encoder, 'a', 'b')).toEqual(['203fe11f4001610162', 'be', 'be']);
  });
});

describe('the writer', () => {
  test.each([
    [
      'DATA',
      (w) => (w.data(3, 2, true), w.append(bytesOf('abcd'), 1, 3)),
      '000002 00 01 00000003 6263',
    ],
    ['RST_STREAM', (w) => w.reset(2 ** 31 - 1, 8), '000004 03 00 7fffffff 00000008'],
    ['SETTINGS', (w) => w.settings([[4, 65_536]]), '000006 04 00 00000000 0004 00010000'],
    ['a SETTINGS ack', (w) => w.settingsAck(), '000000 04 01 00000000'],
    ['a PING ack', (w) => w.ping('1234567\xff', true), '000008 06 01 00000000 31323334353637ff'],
    ['GOAWAY', (w) => w.goaway(5, 11, 'a'), '000009 07 00 00000000 00000005 0000000b 61'],
    ['WINDOW_UPDATE', (w) => w.windowUpdate(1, 256), '000004 08 00 00000001 00000100'],
  ])('writes %s', (_, write, hex) => {
    const writer = new FrameWriter(4);
    write(writer);
    expect(writer.take().toString('latin1')).toBe(fromHex(hex));
  });

  test.each([
    [16_384, ['004000 01 05']],
    [16_385, ['004000 01 01', '000001 09 04']],
    [32_768, ['004000 01 01', '004000 09 04']],
  ])('puts a block of %i bytes into frames of up to 16 KiB', (size, headers) => {
    const writer = new FrameWriter(4);
    const fields = [':path', 'v'.repeat(size - (size > 16_500 ? 5 : 4))];
    writer.headers(1, fields, new HpackEncoder(), true);
    const text = writer.take().toString('latin1');
    expect(headers.map((_, at) => text.slice(at * 16_393).slice(0, 5))).toEqual(
      headers.map(fromHex),
    );
    expect(read(SETTINGS + text).slice(1)).toEqual([{ is: 'headers', id: 1, fields, isEnd: true }]);
  });
});

describe('the reader', () => {
  const eventsIn = (hex) => read(SETTINGS + fromHex(hex), 'every byte').slice(1);

  test('passes on DATA as it comes, and tells of its padding once', () => {
    const readMore = newReader(false);
    readMore(SETTINGS);
    const reads = ['000005 00 09 00000001 02 61', '62 00', '00'].map((hex) =>
      readMore(fromHex(hex)),
    );
    expect(reads).toEqual([
      [{ is: 'data', id: 1, text: 'a', padding: 3, isEnd: false }],
      [{ is: 'data', id: 1, text: 'b', padding: 0, isEnd: true }],
      [],
    ]);
  });

  test('joins a block from its frames, less their padding, priority and reserved bit', () => {
    expect(
      eventsIn('000008 01 29 80000001 01 0000000010 04 00  000002 09 04 00000001 012f'),
    ).toEqual([{ is: 'headers', id: 1, fields: [':path', '/'], isEnd: true }]);
  });

  test.each([
    ['PRIORITY of a wrong size', '000001 02 00 00000001 00', CODE.frameSizeError],
    ['a stream that depends on itself', '000005 02 00 00000001 0000000110', CODE.protocolError],
    ['a window that grows by nothing', '000004 08 00 00000001 00000000', CODE.protocolError],
  ])('ends only the stream for %s', (_, hex, code) => {
    expect(eventsIn(hex)).toEqual([{ is: 'streamError', id: 1, code }]);
  });

  test.each([
    ['a frame of over 16 KiB, before it has come', '004001 00 00 00000001', CODE.frameSizeError],
    ['padding that is longer than its frame', '000001 00 08 00000001 01', CODE.protocolError],
    [
      'a frame within a header block',
      '000000 01 00 00000001 000000 42 00 00000001',
      CODE.protocolError,
    ],
    ['a short RST_STREAM', '000003 03 00 00000001 000000', CODE.frameSizeError],
    ['SETTINGS with a part of a setting', '000001 04 00 00000000 00', CODE.frameSizeError],
    ['a SETTINGS ack with a setting', '000006 04 01 00000000 000300000001', CODE.frameSizeError],
    ['a long PING', '000009 06 00 00000000 000000000000000000', CODE.frameSizeError],
    ['a short GOAWAY', '000007 07 00 00000000 00000000000000', CODE.frameSizeError],
    ['a long WINDOW_UPDATE', '000005 08 00 00000000 0000000100', CODE.frameSizeError],
    ['a push', '000004 05 04 00000001 00000002', CODE.protocolError],
    ['PRIORITY for no stream', '000005 02 00 00000000 0000000110', CODE.protocolError],
    ['a window of 2 GiB', '000006 04 00 00000000 0004 80000000', CODE.flowControlError],
    ['33 settings', `0000c6 04 00 00000000 ${'000300000001'.repeat(33)}`, CODE.enhanceYourCalm],
    [
      'a block of 129 frames',
      `000000 01 00 00000001 ${'000000 09 00 00000001'.repeat(128)}`,
      CODE.enhanceYourCalm,
    ],
  ])('ends the connection for %s', (_, hex, code) => {
    expect(eventsIn(hex)).toMatchObject([{ is: 'error', code }]);
  });

  test.each([
    ['a wrong preface', PREFACE.replace('SM', 'MS') + SETTINGS],
    ['a first frame that is not SETTINGS', PREFACE + onWire(frame(6, 0, 0, '12345678'))],
  ])('refuses %s', (_, text) => {
    expect(read(text, 'every byte')).toMatchObject([{ is: 'error', code: CODE.protocolError }]);
  });
});

test('an error code has the name that RFC 9113 gives it, or else its number', () => {
  expect([8, 11, 13, 99].map(nameOfCode)).toEqual([
    'CANCEL',
    'ENHANCE_YOUR_CALM',
    'HTTP_1_1_REQUIRED',
    'code 99',
  ]);
});
