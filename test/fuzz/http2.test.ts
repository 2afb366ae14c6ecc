// The codec and nghttp2 read each other's frames, and refuse the same damage but for the listed differences.
import fc from 'fast-check';
import { constants, sensitiveHeaders } from 'node:http2';
import { HpackEncoder } from '../../src/wire/http2/codec/hpack.js';
import {
  CODE,
  FLAG,
  MAX_FRAME_BYTES,
  PREFACE,
  SETTING,
  TYPE,
} from '../../src/wire/http2/codec/protocol.js';
import { FrameWriter } from '../../src/wire/http2/codec/writer.js';
import {
  bytesOf,
  conversation,
  cuts,
  damagedBytes,
  damagedFrames,
  frame,
  framing,
  headerFrames,
  integer,
  mostly,
  newReader,
  onWire,
  read,
  requestBlock,
  SETTINGS,
  SETTINGS_ACK,
} from './http2-frames.js';
import { ourServer, settle, withNodePair, withNodeServer } from './http2-peers.js';
import { holds, textOf } from './support.js';

const OPENING = PREFACE + SETTINGS + SETTINGS_ACK;
const REQUEST = [':method', 'POST', ':scheme', 'http', ':authority', 'a', ':path', '/'];

const name = fc.constantFrom('x-a', 'x-b', 'accept-encoding', 'via', 'set-cookie', 'x'.repeat(127));
const visible = fc
  .integer({ min: 0x21, max: 0xfe })
  .map((at) => String.fromCharCode(at + (at > 0x7e)));
const value = mostly(
  fc.oneof(
    fc.constantFrom('', 'a', 'b', 'gzip, deflate', 'Aa', 'BB'),
    // nghttp2 uses the Huffman code only where it is shorter, which the zeros see to.
    fc.tuple(fc.string({ unit: visible }), fc.nat(99)).map(([text, n]) => text + '0'.repeat(n)),
  ),
  fc
    .tuple(fc.constantFrom('e', '~'), fc.constantFrom(126, 127, 128, 255, 477, 478, 2000, 17_000))
    .map(([letter, size]) => letter.repeat(size)),
);
const body = mostly(textOf('x', '\0', '\xff'), fc.constant('0123456789'.repeat(3500)));
const payload = fc.string({ unit: visible, minLength: 8, maxLength: 8 });
const code = fc.constantFrom(1, 7, 8, 11, 2 ** 32 - 1);
const tableSize = fc.constantFrom(0, 30, 31, 36, 80, 200, 600, 4095, 4096, 4097, 2 ** 20);

describe('what nghttp2 writes', () => {
  const fields = fc.uniqueArray(fc.tuple(name, value), {
    selector: ([text]) => text,
    maxLength: 4,
  });
  const message = fc.record({ fields, body, trailers: fields });
  const side = fc.nat(1);
  const step = fc.oneof(
    { weight: 3, arbitrary: fc.tuple(fc.constant('exchange'), message, message) },
    fc.tuple(fc.constant('reset'), side, code),
    fc.tuple(fc.constant('settings'), side, tableSize, fc.integer({ min: 1, max: 2 ** 31 - 1 })),
    fc.tuple(fc.constant('ping'), side, payload),
  );
  const paddingStrategy = fc.constantFrom(
    constants.PADDING_STRATEGY_NONE,
    constants.PADDING_STRATEGY_ALIGNED,
    constants.PADDING_STRATEGY_MAX,
  );

  function headersOf(fields) {
    const headers = { [sensitiveHeaders]: ['x-b'] };
    for (let i = 0; i < fields.length; i += 2) headers[fields[i]] = fields[i + 1];
    return headers;
  }

  /** Opens a stream, or answers on one. Each side notes in `sent` what it has been told to send. */
  function begin({ session, sent }, start, { fields, trailers }, stream?) {
    const head = [...start, ...fields.flat()];
    const options = { waitForTrailers: trailers.length > 0, sendDate: false };
    if (stream) stream.respond(headersOf(head), options);
    else stream = session.request(headersOf(head), options);
    sent.push({ is: 'headers', id: stream.id, fields: head, isEnd: false });
    return stream.on('error', () => undefined).resume();
  }

  function finish({ sent }, stream, { body, trailers }) {
    const { id } = stream;
    const isEnd = trailers.length === 0;
    stream.on('wantTrailers', () => stream.sendTrailers(headersOf(trailers.flat())));
    stream.end(bytesOf(body));
    sent.push({ is: 'data', id, text: body, isEnd });
    if (!isEnd) sent.push({ is: 'headers', id, fields: trailers.flat(), isEnd: true });
  }

  async function open([client, server], request) {
    let accepted;
    server.session.once('stream', (stream) => (accepted = stream.on('error', () => undefined)));
    const asked = begin(client, REQUEST, request);
    await settle(client.wire, server.wire);
    return [asked, accepted];
  }

  const STEPS = {
    async exchange(sides, request, answer) {
      const streams = await open(sides, request);
      begin(sides[1], [':status', '200'], answer, streams[1]);
      finish(sides[0], streams[0], request);
      finish(sides[1], streams[1], answer);
    },
    async reset(sides, by, code) {
      // While trailers are due, Node does not end the stream before it resets it.
      const stream = (await open(sides, { fields: [], trailers: [[]] }))[by];
      sides[by].sent.push({ is: 'reset', id: stream.id, code });
      stream.close(code);
    },
    settings(sides, by, headerTableSize, maxConcurrentStreams) {
      sides[by].session.settings({ headerTableSize, maxConcurrentStreams });
      const settings = [
        [SETTING.headerTableSize, headerTableSize],
        [SETTING.maxConcurrentStreams, maxConcurrentStreams],
      ];
      sides[by].sent.push({ is: 'settings', settings });
      sides[1 - by].sent.push({ is: 'settingsAck' });
    },
    ping(sides, by, payload) {
      sides[by].session.ping(bytesOf(payload), () => undefined);
      sides[by].sent.push({ is: 'ping', payload, isAck: false });
      sides[1 - by].sent.push({ is: 'ping', payload, isAck: true });
    },
  };

  /** nghttp2 decides by itself on window updates and empty frames. */
  const matters = ({ is, text, isEnd }) => is !== 'windowUpdate' && (text !== '' || isEnd);

  holds(
    'is read to the same meaning, however it is split',
    [fc.array(step, { maxLength: 4 }), paddingStrategy, code, cuts],
    (steps, paddingStrategy, code, where) =>
      withNodePair({ paddingStrategy }, async (...peers) => {
        const sides = peers.map((peer) => ({
          ...peer,
          sent: [{ is: 'settings' }, { is: 'settingsAck' }],
        }));
        for (const [kind, ...details] of steps) {
          await STEPS[kind](sides, ...details);
          await settle(...sides.map(({ wire }) => wire));
        }
        for (const { wire, sent } of sides)
          expect(read(wire.written, where).filter(matters)).toMatchObject(sent.filter(matters));

        const [, { session, wire }] = sides;
        const lastId = session.state.lastProcStreamID;
        session.goaway(code, lastId, bytesOf('why'));
        await settle(wire);
        expect(read(wire.written)).toContainEqual({ is: 'goaway', lastId, code });
      }),
  );

  test('has every byte that Node can send read from its Huffman code', () =>
    withNodePair({}, async ({ session, wire }) => {
      const bytes = Array.from({ length: 255 }, (_, at) => String.fromCharCode(at + 1));
      const text = bytes.join('0'.repeat(10));
      session.request({ 'x-a': text }).on('error', () => undefined);
      await settle(wire);
      expect(wire.written).not.toContain('0000');
      expect(read(wire.written).find(({ is }) => is === 'headers').fields).toContain(text);
    }));
});

describe('what the codec writes', () => {
  /** Only a value that comes twice in a row is indexed, so lines are repeated. */
  const lines = fc.oneof(
    { weight: 12, arbitrary: fc.tuple(name, value).map((line) => [line]) },
    fc
      .tuple(fc.nat(99), fc.constantFrom(20, 70, 140), fc.boolean())
      .map(([from, length, isNames]) =>
        Array.from({ length }, (_, at) =>
          isNames ? [`x-${from + at}`, 'a'] : ['x-a', `${from + at}`],
        ),
      ),
  );
  const fields = fc
    .array(fc.tuple(lines, fc.constantFrom(1, 2, 2, 3)), { maxLength: 4 })
    .map((all) =>
      all.flatMap(([some, times]) =>
        some.flatMap((line) =>
          Array(line[1].length > 2000 ? 1 : times)
            .fill(line)
            .flat(),
        ),
      ),
    );
  const step = fc.oneof(
    {
      weight: 5,
      arbitrary: fc.tuple(
        fc.constant('request'),
        fc.nat(),
        fc.option(body, { freq: 2 }),
        fc.option(fc.nat(), { freq: 2 }),
      ),
    },
    { weight: 2, arbitrary: fc.tuple(fc.constant('limit'), tableSize) },
    { weight: 2, arbitrary: fc.tuple(fc.constant('acknowledge')) },
    fc.tuple(fc.constant('reset'), code),
    fc.tuple(fc.constant('ping'), payload),
  );

  /** A client made of the codec alone. Each step gives what the server should hear of it. */
  function stepsOf(writer, session, blocks, limits) {
    const encoder = new HpackEncoder();
    let id = -1;
    const headers = (fields, isEnd) => {
      writer.headers(id, fields, encoder, isEnd);
      return { is: 'headers', id, fields, isEnd };
    };
    return {
      request(head, text, trailers) {
        id += 2;
        const events = [headers([...REQUEST, ...blocks[head % blocks.length]], text === null)];
        const bytes = bytesOf(text ?? '');
        for (let at = 0; text !== null && at <= bytes.length; at += MAX_FRAME_BYTES) {
          const end = Math.min(at + MAX_FRAME_BYTES, bytes.length);
          writer.data(id, end - at, end === bytes.length && trailers === null);
          writer.append(bytes, at, end);
        }
        if (text) events.push({ is: 'data', id, text });
        if (text !== null && trailers !== null)
          events.push(headers(['x-end', '1', ...blocks[trailers % blocks.length]], true));
        return [...events, { is: 'end', id }];
      },
      /** Blocks that are written before it is acknowledged cross it on the way. */
      limit(headerTableSize) {
        session.settings({ headerTableSize });
        return [];
      },
      acknowledge() {
        for (const settings of limits.splice(0)) {
          for (const [key, size] of settings)
            if (key === SETTING.headerTableSize) encoder.limitTable(size);
          writer.settingsAck();
        }
        return [];
      },
      reset(code) {
        id += 2;
        const head = headers(REQUEST, false);
        writer.reset(id, code);
        return [head, { is: 'reset', id, code }];
      },
      ping(payload) {
        writer.ping(payload, false);
        return [{ is: 'ping', payload }];
      },
    };
  }

  const inOrder = (events) => events.toSorted((a, b) => a.is.localeCompare(b.is));

  holds(
    'is read by nghttp2 to the same meaning, over many blocks and changes of the table',
    [
      fc.array(fields, { minLength: 1, maxLength: 4 }),
      fc.array(step, { maxLength: 14, size: 'max' }),
      fc.integer({ min: 1, max: 2 ** 30 }),
      fc.array(fc.nat(), { maxLength: 2 }),
    ],
    (blocks, steps, size, where) =>
      withNodeServer(async ({ session, send }) => {
        const [writer, limits] = [new FrameWriter(64), []];
        const act = stepsOf(writer, session, blocks, limits);
        const flush = async () => {
          const { heard, replies } = await send(writer.take().toString('latin1'), where);
          for (const { is, settings } of replies) if (is === 'settings') limits.push(settings);
          return heard;
        };
        session.setLocalWindowSize(2 ** 24);
        writer.append(bytesOf(PREFACE));
        writer.settings([
          [SETTING.maxConcurrentStreams, size],
          [SETTING.enablePush, 0],
        ]);
        writer.windowUpdate(0, size);
        await flush();
        expect(session.remoteSettings).toMatchObject({
          maxConcurrentStreams: size,
          enablePush: false,
        });
        expect(session.state.remoteWindowSize).toBe(65_535 + size);

        for (const [kind, ...details] of [['acknowledge'], ...steps]) {
          const expected = act[kind](...details);
          expect(inOrder(await flush())).toEqual(inOrder(expected));
        }
        writer.goaway(0, CODE.enhanceYourCalm, 'why');
        expect(await flush()).toContainEqual({
          is: 'goaway',
          lastId: 0,
          code: CODE.enhanceYourCalm,
        });
      }),
  );
});

test('the static table has the same names as that of nghttp2', () =>
  withNodeServer(async ({ send }) => {
    // The first 14 are pseudo-fields, and 57 is `transfer-encoding`, which no request may have.
    const indexes = Array.from({ length: 47 }, (_, at) => 15 + at).filter((index) => index !== 57);
    const block = `\x82\x86\x84${indexes.map((index) => `${integer(0, 4, index)}\x010`).join('')}`;
    const text = OPENING + onWire(frame(TYPE.headers, FLAG.endHeaders, 1, block));
    expect((await send(text)).heard).toEqual([read(text).at(-1)]);
  }));

describe('damaged input', () => {
  const frames = damagedFrames(conversation(requestBlock));
  const text = frames.map((all) => OPENING + all.map(onWire).join(''));

  holds(
    'is read alike however it is split, and throws nothing but a ConnectionError',
    [fc.oneof(text, damagedBytes(text)), cuts],
    (text, where) => expect(newReader(true)(text, where)).toEqual(newReader(true)(text)),
  );

  /** Node drops a field that is not valid, where the codec leaves it for `Head` to refuse. */
  function asNodeGives(fields) {
    const isValid = (name, value) =>
      /^:?[!#-'*+.^-z|~\d-]+$/.test(name) && /^(?![ \t])[\t -~\x80-\xff]*(?<![ \t])$/.test(value);
    return fields.filter((_, at) => isValid(fields[at & ~1], fields[at | 1]));
  }

  /** All that nghttp2 has passed on, the codec has read too. */
  function expectAgreement(heard, events) {
    const ours = events.map((event) =>
      event.fields ? { ...event, fields: asNodeGives(event.fields) } : event,
    );
    for (const event of heard)
      if (['headers', 'data', 'ping'].includes(event.is))
        expect(ours).toContainEqual(expect.objectContaining(event));
  }

  const errorIn = (events) =>
    events.find(({ is, code }) => is === 'error' || (is === 'goaway' && code !== CODE.noError));
  const block = fc.tuple(fc.oneof(requestBlock, damagedBytes(requestBlock)), framing);

  holds(
    'in a header block is refused by both, or read to the same fields',
    [fc.array(block, { minLength: 1, maxLength: 5 }), cuts],
    (blocks, where) =>
      withNodeServer(async ({ send }) => {
        const readRequest = newReader(true);
        readRequest(OPENING);
        await send(OPENING);
        for (const [index, [block, how]] of blocks.entries()) {
          const text = headerFrames(2 * index + 1, block, true, how)
            .map(onWire)
            .join('');
          const events = readRequest(text, where);
          const { heard, replies } = await send(text);
          const [ours, theirs] = [errorIn(events), errorIn(replies)];
          // A deliberate difference: nghttp2 reads five bytes after a number's prefix, and the codec four.
          if (ours?.reason.endsWith('a number is too large') && /[\x80-\xff]{4}\0/.test(block))
            return;
          expect(ours?.code).toBe(theirs?.code);
          if (ours) return;
          expectAgreement(heard, events);
        }
      }),
  );

  const has = (events, kind) => events.some(({ is }) => is === kind);

  /** The deliberate differences: where only one of the two ends the connection, and why. */
  const ENDS_ALONE = {
    nghttp2: {
      'RFC 9113 makes it an error of the stream': ({ events }) => has(events, 'streamError'),
      "a stream's window grows too large, or it goes on after its end, and we reset it": ({
        id,
        sent,
        theirs,
      }) =>
        theirs.code !== CODE.compressionError &&
        sent.some((event) => event.is === 'reset' && event.id === id),
      'an acknowledgement of nothing only counts toward the bound on idle frames': ({ events }) =>
        has(events, 'settingsAck') || events.some(({ isAck }) => isAck),
    },
    ours: {
      'nghttp2 checks only the last value of a setting that is repeated': ({ type, payload }) =>
        type === TYPE.settings && /^(?:.{6})*(..).{4}(?:.{6})*\1.{4}(?:.{6})*$/s.test(payload),
      'nghttp2 ignores HEADERS on a stream that is closed or was skipped': ({ ours }) =>
        ours.code === CODE.streamClosed,
      'nghttp2 1.61 takes a CONTINUATION of any size': ({ type, payload }) =>
        type === TYPE.continuation && payload.length > MAX_FRAME_BYTES,
      'nghttp2 does not check the padding of DATA on a closed stream': ({ type, isClosed }) =>
        type === TYPE.data && isClosed,
      'nghttp2 1.61 only resets a stream whose window a setting makes too large': ({
        type,
        replies,
      }) =>
        type === TYPE.settings &&
        replies.some(({ is, code }) => is === 'reset' && code === CODE.flowControlError),
      'nghttp2 1.71 does not look into PRIORITY': ({ type }) => type === TYPE.priority,
    },
  };

  holds(
    'in frames ends the connection for both, or is read to the same meaning',
    [frames],
    (frames) =>
      withNodeServer(async ({ send }) => {
        const { wire, session } = ourServer(() => undefined);
        const readRequest = newReader(true);
        const resetByNode = new Set();
        const toOurs = (text) => (wire.feed(text), readRequest(text));
        toOurs(OPENING);
        await send(OPENING);
        for (const next of frames) {
          const id = next.id % 2 ** 31;
          const isClosed =
            resetByNode.has(id) ||
            (id % 2 === 1 && id <= session.lastStreamId && !session.streams.get(id));
          const events = toOurs(onWire(next));
          // Node closes when its client says goodbye, where we leave that to the client.
          if (has(events, 'goaway')) break;
          const { heard, replies, error } = await send(onWire(next));
          for (const reply of replies) if (reply.is === 'reset') resetByNode.add(reply.id);
          const theirs = errorIn(replies) ?? error;
          // nghttp2 judges a block as it comes, and the codec once it is whole.
          if (theirs && session.reader.isInBlock) {
            events.push(...toOurs(onWire(frame(TYPE.continuation, FLAG.endHeaders, id))));
            await settle(wire);
          }
          const sent = read(wire.written);
          const ours = errorIn(sent);
          if (!ours !== !theirs) {
            const facts = { ...next, id, isClosed, events, replies, sent, ours, theirs };
            const differences = Object.values(ENDS_ALONE[ours ? 'ours' : 'nghttp2']);
            if (!differences.some((applies) => applies(facts))) expect(ours).toEqual(theirs);
          }
          if (ours ?? theirs) break;
          expectAgreement(heard, events);
        }
        wire.destroy();
      }),
  );
});
