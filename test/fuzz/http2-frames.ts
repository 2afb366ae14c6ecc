// HTTP/2 as text of one character a byte, made without the codec's help, and what the codec reads in it.
import fc from 'fast-check';
import { ConnectionError, FLAG, PREFACE, TYPE } from '../../src/wire/http2/codec/protocol.js';
import { FrameReader } from '../../src/wire/http2/codec/reader.js';
import { damaged, textOf } from './support.js';

export const bytesOf = (text) => Buffer.from(text, 'latin1');
export const fromHex = (hex) => Buffer.from(hex.replace(/\s/g, ''), 'hex').toString('latin1');
export const uint = (value, size) => fromHex(value.toString(16).padStart(2 * size, '0'));
export const frame = (type, flags, id, payload = '') => ({ type, flags, id, payload });
export const onWire = ({ type, flags, id, payload }) =>
  uint(payload.length, 3) + uint(type, 1) + uint(flags, 1) + uint(id, 4) + payload;

export const SETTINGS = onWire(frame(TYPE.settings, 0, 0));
export const SETTINGS_ACK = onWire(frame(TYPE.settings, FLAG.ack, 0));

// Reading.

export const cuts = fc.oneof(
  { weight: 4, arbitrary: fc.array(fc.nat(), { maxLength: 12 }) },
  fc.constant('every byte'),
);

/** `every byte` goes no further than the first 3,000. */
export function split(text, where = []) {
  const places =
    where === 'every byte'
      ? Array.from({ length: Math.min(text.length, 3000) }, (_, at) => at)
      : where.map((place) => place % (text.length + 1)).sort((a, b) => a - b);
  return [0, ...places].map((at, index) => text.slice(at, places[index])).filter(Boolean);
}

/** Adds an event to a list, in which DATA that follows DATA of the same stream is joined to it. */
export function record(events, event) {
  const last = events.at(-1);
  if (event.is !== 'data' || last?.is !== 'data' || last.id !== event.id || last.isEnd)
    return void events.push(event);
  last.text += event.text;
  last.isEnd = event.isEnd;
  if (event.padding) last.padding += event.padding;
}

/** A `FrameReader`, as a function from each read to its events. A `ConnectionError` is the last of them. */
export function newReader(isServer) {
  let events;
  let hasFailed = false;
  const add = (event) => record(events, event);
  const reader = new FrameReader(isServer, {
    onData: (id, bytes, start, end, padding, isEnd) =>
      add({ is: 'data', id, text: bytes.toString('latin1', start, end), padding, isEnd }),
    onHeaders: (id, entries, isEnd) =>
      add({ is: 'headers', id, fields: entries.flatMap((each) => [each.name, each.value]), isEnd }),
    onReset: (id, code) => add({ is: 'reset', id, code }),
    onSettings: (settings) => add({ is: 'settings', settings }),
    onSettingsAck: () => add({ is: 'settingsAck' }),
    onPing: (payload, isAck) => add({ is: 'ping', payload, isAck }),
    onGoaway: (lastId, code) => add({ is: 'goaway', lastId, code }),
    onWindowUpdate: (id, bytes) => add({ is: 'windowUpdate', id, bytes }),
    onIgnored: () => add({ is: 'ignored' }),
    onStreamError: (id, code) => add({ is: 'streamError', id, code }),
  });
  return (text, where?) => {
    events = [];
    try {
      for (const piece of hasFailed ? [] : split(text, where)) {
        // As in a shared read buffer: other bytes follow, and the next read overwrites them all.
        const bytes = bytesOf(`${piece}\xff\xff\xff\xff`);
        reader.read(bytes, piece.length);
        bytes.fill(0xff);
      }
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      hasFailed = true;
      add({ is: 'error', code: error.code, reason: error.message });
    }
    return events;
  };
}

/** All that one side has sent. A client's begins with the preface. */
export const read = (text, where?) => newReader(text.startsWith(PREFACE[0]))(text, where);

// Header blocks.

export function integer(form, bits, value) {
  const most = 2 ** bits - 1;
  if (value < most) return uint(form | value, 1);
  let text = uint(form | most, 1);
  for (value -= most; value >= 128; value >>= 7) text += uint(128 | (value & 127), 1);
  return text + uint(value, 1);
}

const plain = (text) => integer(0, 7, text.length) + text;
const literal = (name, value) => `\0${plain(name)}${plain(value)}`;
const joined = (...parts) => fc.tuple(...parts).map((some) => some.join(''));
const some = (part, maxLength) => fc.array(part, { maxLength }).map((all) => all.join(''));
export const mostly = (usual, ...rare) => fc.oneof({ weight: 8, arbitrary: usual }, ...rare);

/** `custom-key`, `no-cache` and `private`, from RFC 7541. */
const huffman = fc.constantFrom(
  ...['88 25a849e95ba97d7f', '86 a8eb10649cbf', '85 aec3771a4b'].map(fromHex),
);
const name = fc.oneof(fc.constantFrom('a', 'x-b', 'cookie').map(plain), huffman);
const value = mostly(
  fc.oneof(textOf('a', 'B', '0', '\xff').map(plain), huffman),
  fc.constantFrom(126, 127, 128, 255, 1400, 4063, 4064).map((size) => plain('v'.repeat(size))),
  // Huffman codes that are padded with seven ones, with eight, and with zeros.
  fc.constantFrom(...['84 18c631ff', '82 f8ff', '81 18'].map(fromHex)),
);
/** Static entries with no rule of their own, or a dynamic one that there may well be. */
const index = mostly(fc.constantFrom(15, 16, 19, 32, 58, 61, 62, 62), fc.constantFrom(63, 64));
const form = fc.constantFrom([0x40, 6], [0x40, 6], [0x10, 4], [0, 4]);
const line = fc.oneof(
  index.map((at) => integer(0x80, 7, at)),
  fc.tuple(form, index, value).map(([[bits, size], at, text]) => integer(bits, size, at) + text),
  fc.tuple(form, name, value).map(([[bits], ...texts]) => uint(bits, 1) + texts.join('')),
);
const resize = fc.constantFrom(0, 41, 80, 81, 81, 4096, 4096).map((size) => integer(0x20, 5, size));

/** `POST http://a/` and `GET https://a/index.html`. */
const REQUESTS = ['\x83\x86\x84\x01\x01a', '\x82\x87\x85\x01\x01a'];
/** They take 81 bytes, and fill indexes 62 and 63 unless the table is smaller. */
const FIRST_ENTRIES = `\x40${plain('x-first')}${plain('1')}\x40${plain('x-second')}${plain('2')}`;
const blockOf = (start) =>
  joined(
    mostly(fc.constant(''), some(resize, 3)),
    start,
    fc.constant(FIRST_ENTRIES),
    some(line, 5),
  );

export const requestBlock = blockOf(fc.constantFrom(...REQUESTS));
/** Heads for a whole session, which has rules for lengths, tunnels and interim answers. */
export const HEADS = {
  request: blockOf(
    fc.constantFrom(
      ...REQUESTS,
      REQUESTS[0] + literal('content-length', '5'),
      literal(':method', 'CONNECT') + literal(':authority', 'a:1'),
      '\x82\x86\x84',
    ),
  ),
  answer: blockOf(
    fc.constantFrom(
      ...['\x88', '\x88', '\x88', '\x89', literal(':status', '103')],
      `\x88${literal('content-length', '5')}`,
    ),
  ),
};

const STRAYS = [
  ...'\x00\x01\x0f\x10\x1f\x20\x3f\x40\x7e\x7f\x80\x81\xbe\xbf\xfe\xff',
  // Long numbers, a table of 4,097 bytes, and a Huffman code for EOS.
  ...['ff 80808000', '0f 8080808000', 'ff ffffffff0f', '3f e21f', '84 ffffffff'].map(fromHex),
];

/** With a few slips, or one bit changed. */
export function damagedBytes(valid) {
  const flipped = fc.tuple(valid, fc.nat(), fc.nat(7)).map(([text, place, bit]) => {
    const bytes = bytesOf(text);
    bytes[place % bytes.length] ^= 1 << bit;
    return bytes.toString('latin1');
  });
  return fc.oneof(damaged(valid, STRAYS), flipped);
}

// Frames.

const padding = fc.option(fc.constantFrom(0, 1, 7, 255), { freq: 2 });
const padded = (plainFrame, size) =>
  size === null
    ? plainFrame
    : {
        ...plainFrame,
        flags: plainFrame.flags | FLAG.padded,
        payload: uint(size, 1) + plainFrame.payload + '\0'.repeat(size),
      };

/** How a block is put into frames. */
export const framing = fc.record({
  padding,
  priority: fc.constantFrom('', '', `${uint(0, 4)}\x10`, `${uint(2 ** 31 + 101, 4)}\xff`),
  where: fc.array(fc.nat(), { maxLength: 2 }),
});

export function headerFrames(id, block, isEnd, { padding, priority, where }) {
  const [first = '', ...rest] = split(block, where);
  const flags = (isEnd ? FLAG.endStream : 0) | (priority ? FLAG.priority : 0);
  const frames = [
    padded(frame(TYPE.headers, flags, id, priority + first), padding),
    ...rest.map((fragment) => frame(TYPE.continuation, 0, id, fragment)),
  ];
  frames.at(-1).flags |= FLAG.endHeaders;
  return frames;
}

const setting = mostly(
  fc.constantFrom([1, 0], [1, 65_536], [2, 0], [3, 9], [4, 0], [4, 9], [4, 2 ** 20], [99, 1]),
  fc.constantFrom([2, 1], [2, 2], [3, 0], [4, 2 ** 31 - 1], [4, 2 ** 31], [6, 0]),
  fc.constantFrom(...[2 ** 14 - 1, 2 ** 14, 2 ** 24 - 1, 2 ** 24].map((size) => [5, size])),
).map(([id, size]) => uint(id, 2) + uint(size, 4));
const increment = mostly(fc.constantFrom(1, 70_000), fc.constantFrom(0, 2 ** 31 - 1, 2 ** 31 + 1));
const body = mostly(
  textOf('x', '12345', '\0'),
  ...[5000, 16_128].map((size) => fc.constant('d'.repeat(size))),
);
const isLast = fc.constantFrom(false, false, true);

/** Each makes the frames of one step, given the id of a stream that is open. */
const dataStep = fc
  .tuple(body, isLast, padding)
  .map(([text, isEnd, size]) => (id) => [padded(frame(TYPE.data, +isEnd, id, text), size)]);
const trailersStep = fc.tuple(some(line, 3), framing).map(
  ([block, how]) =>
    (id) =>
      headerFrames(id, block, true, how),
);
const ofStream = (type, payload) => payload.map((text) => (id) => [frame(type, 0, id, text)]);
const ofConnection = (type, payload) => payload.map((text) => () => [frame(type, 0, 0, text)]);
const word = (number) => number.map((each) => uint(each, 4));
const step = fc.oneof(
  { weight: 8, arbitrary: dataStep },
  trailersStep,
  ofStream(TYPE.reset, word(fc.constantFrom(0, 7, 8, 2 ** 32 - 1))),
  ofStream(TYPE.priority, joined(word(fc.constantFrom(0, 0, 3, 101)), fc.constant('\x10'))),
  ofStream(TYPE.windowUpdate, word(increment)),
  ofStream(0x42, body),
  ofConnection(TYPE.windowUpdate, word(increment)),
  ofConnection(TYPE.settings, some(setting, 3)),
  ofConnection(TYPE.ping, fc.constantFrom('12345678', 'goaway 1')),
);
const goaway = joined(word(fc.constantFrom(0, 1, 3)), word(fc.nat(2)), textOf('why'));

const endsStream = ({ type, flags }) =>
  type === TYPE.reset || (type <= TYPE.headers && flags & FLAG.endStream);

/** What a peer may send after its settings, on up to five streams, which begin with these heads. */
export function conversation(head) {
  const opening = fc.tuple(head, isLast, framing);
  const steps = fc.array(fc.tuple(fc.nat(), fc.oneof({ weight: 3, arbitrary: step }, opening)), {
    maxLength: 16,
    size: 'max',
  });
  return fc.tuple(opening, steps, mostly(fc.constant(null), goaway)).map(([first, rest, bye]) => {
    const frames = [];
    let [open, lastId] = [[], -1];
    for (const [choice, next] of [[0, first], ...rest]) {
      const opens = Array.isArray(next);
      if (opens ? lastId === 9 : open.length === 0) continue;
      if (opens) open.push((lastId += 2));
      const id = opens ? lastId : open[choice % open.length];
      const made = opens ? headerFrames(id, ...next) : next(id);
      if (made.some(endsStream)) open = open.filter((other) => other !== id);
      frames.push(...made);
    }
    return bye ? [...frames, frame(TYPE.goaway, 0, 0, bye)] : frames;
  });
}

/** Each gives the frames that take the place of one. */
const fault = fc.oneof(
  fc.nat(10).map((type) => (one) => [{ ...one, type }]),
  fc.nat(7).map((bit) => (one) => [{ ...one, flags: one.flags ^ (1 << bit) }]),
  fc.constantFrom(0, 1, 2, 3, 11, 2 ** 31 + 1).map((id) => (one) => [{ ...one, id }]),
  fc.nat(9).map((size) => (one) => [{ ...one, payload: one.payload.slice(0, size) }]),
  fc
    .constantFrom(1, 6, 256, 16_385)
    .map((size) => (one) => [{ ...one, payload: one.payload + '\0'.repeat(size) }]),
  fc
    .tuple(fc.nat(8), fc.nat(255))
    .map(([at, byte]) => ({ payload, ...rest }) => [
      { ...rest, payload: payload.slice(0, at) + uint(byte, 1) + payload.slice(at + 1) },
    ]),
  // Padding that just fits, or just does not.
  fc.nat(1).map((more) => ({ flags, payload, ...rest }) => [
    {
      ...rest,
      flags: flags | FLAG.padded,
      payload: uint(Math.min(255, payload.length + more), 1) + payload,
    },
  ]),
  fc.constantFrom(
    () => [],
    (one) => [one, one],
  ),
);

/** With up to two frames that are changed, lost or repeated. */
export function damagedFrames(valid) {
  const faults = fc.array(fc.tuple(fc.nat(), fault), { maxLength: 2 });
  return fc
    .tuple(valid, faults)
    .map(([start, all]) =>
      all.reduce(
        (frames, [place, change]) =>
          frames.flatMap((one, at) => (at === place % frames.length ? change(one) : [one])),
        start,
      ),
    );
}
