import { randomBytes } from 'node:crypto';
import { Memory } from '../../../src/support/memory.js';
import { ClientSession } from '../../../src/wire/http2/client/session.js';
import { CODE, MAX_STREAM_ID } from '../../../src/wire/http2/codec/protocol.js';
import { onCleanup } from '../../support/cleanup.js';
import {
  betweenRawPeers,
  data,
  END,
  FRAME_BYTES,
  GET,
  goaway,
  headers,
  MAX_WINDOW,
  OK,
  otherThan,
  POST,
  reset,
  settings,
  SIDES,
  windowUpdate,
} from '../../support/frames.js';
import { fakeLimit } from '../../support/gauge.js';
import { FakeClock } from '../../support/runtime.js';
import { eventually } from '../../support/wait.js';

const [KIB, MIB] = [1 << 10, 1 << 20];
/** What the proxy gives each stream at first. */
const WINDOW = 256 * KIB;
const WIDE = { settings: { window: MAX_WINDOW >> 1 } };
const ANSWERED = { status: '200', body: 'ok', reset: undefined };

/** Gives the objects on which this method is called from now on. */
function instancesOf({ prototype }, method) {
  const spy = jest.spyOn(prototype, method);
  onCleanup(() => spy.mockRestore());
  return spy.mock.contexts;
}

describe.each(SIDES)('toward a %s', (side) => {
  /** Gives a way to open calls, each as the stream that reads on this side and the one that feeds it. */
  async function readingWith(options) {
    const rig = await betweenRawPeers({ [side]: options });
    return async () => {
      const call = await rig.openBothWays();
      return { reader: call[side], writer: call[otherThan(side)] };
    };
  }

  async function pass({ writer, reader }, ...frames) {
    reader.peer.send(frames);
    await writer.peer.sync();
    await reader.peer.sync();
    return reader.length;
  }

  test('stalled streams hold back their own writers, and no other stream', async () => {
    const open = await readingWith({ settings: { window: 1 } });
    const body = randomBytes(MIB);
    const [stalled, uploads] = [[], []];
    // Together they hold more than the connection's window.
    for (let i = 0; i < 20; i++) stalled.push(await open());
    for (const { writer } of stalled) uploads.push(writer.upload(body, END));
    const { reader, writer } = await open();

    reader.peer.send(windowUpdate(reader.id, MIB));
    await writer.upload(body, END);
    await reader.outcome();

    expect(reader.bytes.equals(body)).toBe(true);
    for (const each of stalled) {
      expect([await pass(each), each.writer.windowBytes]).toEqual([1, 0]);
      reader.peer.send(windowUpdate(each.reader.id, MIB));
      await reader.peer.until(() => each.reader.isEnded);
      expect(each.reader.bytes.equals(body)).toBe(true);
    }
    await Promise.all(uploads);
  });

  test.each([
    ['at once', 1, 12 * FRAME_BYTES],
    ['a frame at a time', 12, FRAME_BYTES],
  ])("streams share equally a connection's window that opens %s", async (_name, count, bytes) => {
    const open = await readingWith({ ...WIDE, connectionWindow: 0 });
    const spender = await open();
    await spender.writer.upload(Buffer.alloc(65_535));
    const calls = [await open(), await open(), await open()];
    for (const { writer } of calls)
      for (let i = 0; i < 12; i++) {
        await writer.upload(Buffer.alloc(FRAME_BYTES));
        await writer.peer.sync();
      }

    const lengths = () => calls.map(({ reader }) => reader.length);
    for (let i = 0; i < count; i++) await pass(spender, windowUpdate(0, bytes));
    await spender.reader.peer.until(() => lengths().reduce((a, b) => a + b) === count * bytes);

    expect(Math.max(...lengths()) - Math.min(...lengths())).toBeLessThanOrEqual(FRAME_BYTES);
  });

  test("heads, trailers and bare ends pass while the connection's window is shut", async () => {
    const open = await readingWith({ ...WIDE, connectionWindow: 0 });
    const starved = await open();
    await starved.writer.upload(Buffer.alloc(100_000));
    expect(await pass(starved)).toBe(65_535);

    const [trailed, bare] = [await open(), await open()];
    trailed.writer.peer.send(headers(trailed.writer.id, { 'x-sum': '7' }, END));
    bare.writer.peer.send(data(bare.writer.id, '', END));

    for (const { reader } of [trailed, bare])
      expect((await reader.outcome()).reset).toBeUndefined();
    expect(trailed.reader.heads[1]).toEqual({ 'x-sum': '7' });
  });

  test('a window that settings have made negative stays shut until it is made up', async () => {
    const call = await (await readingWith({ settings: { window: 1000 } }))();
    const { id } = call.reader;
    const body = randomBytes(5000);
    await call.writer.upload(body, END);

    expect(await pass(call)).toBe(1000);
    expect(await pass(call, settings({ window: 100 }))).toBe(1000);
    expect(await pass(call, windowUpdate(id, 900))).toBe(1000);
    expect(await pass(call, windowUpdate(id, 50))).toBe(1050);
    expect(await pass(call, settings({ window: 2100 }))).toBe(3050);
    expect(await pass(call, settings({ window: 65_535 }))).toBe(5000);
    expect([call.reader.isEnded, call.reader.bytes]).toEqual([true, body]);
  });

  test('settings that push an open window beyond 2^31 end the connection', async () => {
    const { reader } = await (await readingWith({}))();
    reader.peer.send(windowUpdate(reader.id, 1), settings({ window: MAX_WINDOW }));
    expect(await reader.peer.ended()).toMatchObject({ code: CODE.flowControlError });
  });

  test.each([
    ['to nothing', [0], '20'],
    ['to nothing and back', [0, 4096], '203fe11f'],
    ['beyond what the proxy uses', [65_536], '3fe11f'],
  ])('a header table that is resized %s is announced in the next block', async (_, sizes, hex) => {
    const open = await readingWith({});
    const fields = { 'x-sum': 'the same each time' };
    const trail = async ({ reader, writer }) => {
      writer.peer.send(headers(writer.id, fields, END));
      await reader.outcome();
      expect(reader.heads[1]).toEqual(fields);
      return reader.peer.all('HEADERS').at(-1).payload;
    };
    const calls = [await open(), await open(), await open(), await open()];
    for (const call of calls.slice(0, 2)) await trail(call);
    expect(await trail(calls[2])).toHaveLength(1);

    await pass(calls[3], ...sizes.map((tableSize) => settings({ tableSize })));
    const block = await trail(calls[3]);

    expect(block.toString('hex').slice(0, hex.length)).toBe(hex);
    expect(block.includes(fields['x-sum'])).toBe(sizes.includes(0));
  });
});

test("a backend's stream limit holds from when it is lowered, and from when it is raised", async () => {
  const { open, backend } = await betweenRawPeers({ backend: { settings: { maxStreams: 2 } } });
  const earlier = [await open(GET), await open(GET)];
  const [first] = backend.peers;
  const limit = (maxStreams) => {
    first.send(settings({ maxStreams }));
    return first.sync();
  };

  await limit(1);
  earlier[0].backend.answer();
  expect(await earlier[0].client.outcome()).toEqual(ANSWERED);
  expect(backend.peers.indexOf((await open()).backend.peer)).toBe(1);

  await limit(2);
  expect(backend.peers.indexOf((await open()).backend.peer)).toBe(0);
  earlier[1].backend.answer();
  expect(await earlier[1].client.outcome()).toEqual(ANSWERED);
});

describe.each(SIDES)("the window of a %s's stream", (side) => {
  /** Its round trip is 100 ms, and time stands still otherwise. */
  async function distantWriter(roundTripMs = 100) {
    const [clock, limit, budgets] = [new FakeClock(), fakeLimit(), instancesOf(Memory, 'start')];
    const rig = await betweenRawPeers({
      clock,
      limit,
      upstream: { retry: { attempts: 0 } },
      [side]: { beforeAck: () => clock.tick(roundTripMs) },
      [otherThan(side)]: WIDE,
    });
    const call = await rig.openBothWays();
    const [writer, reader] = [call[side], call[otherThan(side)]];
    /** Sends half of the window, which has all of it returned. Gives its size then. */
    const sendHalf = async () => {
      const total = reader.length + writer.windowBytes / 2;
      await writer.upload(Buffer.alloc(writer.windowBytes / 2));
      await reader.peer.until(() => reader.length === total);
      await writer.peer.sync();
      return writer.windowBytes;
    };
    const sizesOver = async (rounds, pauseMs = 0) => {
      const sizes = [];
      for (; sizes.length < rounds; clock.tick(pauseMs)) sizes.push((await sendHalf()) / KIB);
      return sizes;
    };
    const use = async (share) => {
      limit.gauge.share = share;
      await clock.advance(1000);
      await writer.peer.sync();
    };
    return { ...rig, writer, reader, sizesOver, use, windows: budgets[0].windows };
  }

  test('doubles while it is what limits the peer, up to 8 MiB, and counts as memory', async () => {
    const { sizesOver, windows, writer } = await distantWriter();
    expect(await sizesOver(7)).toEqual([256, 512, 1024, 2048, 4096, 8192, 8192]);
    expect(windows.heldBytes).toBe(8 * MIB - WINDOW);
    expect(writer.peer.windowBytes).toBeGreaterThanOrEqual(8 * MIB);
  });

  test.each([
    ['slow', 100, 100],
    ['near', 0, 0],
  ])('does not grow for a peer that is %s', async (_name, roundTripMs, pauseMs) => {
    const { sizesOver, windows } = await distantWriter(roundTripMs);
    expect(await sizesOver(3, pauseMs)).toEqual([256, 256, 256]);
    expect(windows.heldBytes).toBe(0);
  });

  test('grows no further than what all windows may take together', async () => {
    const { sizesOver, windows } = await distantWriter();
    windows.maxBytes = 300 * KIB;
    expect(await sizesOver(4)).toEqual([256, 512, 556, 556]);
  });

  test('gives back what it has grown by under pressure, and grows again after it', async () => {
    const { sizesOver, windows, use } = await distantWriter();
    await sizesOver(3);

    await use(0.52);
    expect(await sizesOver(3)).toEqual([512, 256, 256]);
    expect(windows.heldBytes).toBe(0);

    await use(0);
    expect(await sizesOver(2)).toEqual([256, 512]);
  });

  test('shrinks to 16 KiB while memory is throttled, and a body still passes', async () => {
    const { writer, reader, use } = await distantWriter();
    const body = randomBytes(200 * KIB);
    await writer.upload(body.subarray(0, 100 * KIB));
    await reader.peer.until(() => reader.length === 100 * KIB);

    await use(0.6);
    expect(writer.windowBytes).toBe(16 * KIB);
    await writer.upload(body.subarray(100 * KIB), END);
    await reader.outcome();
    expect(reader.bytes.equals(body)).toBe(true);

    await use(0);
    expect(writer.peer.theirs.window).toBe(WINDOW);
  });

  test("that has shrunk still takes a frame that was ready before, as Go's may be", async () => {
    const { writer, reader, use } = await distantWriter();
    await use(0.6);
    expect(writer.windowBytes).toBe(16 * KIB);

    writer.peer.send(data(writer.id, 'x'), data(writer.id, Buffer.alloc(FRAME_BYTES), END));

    expect((await reader.outcome()).reset).toBeUndefined();
    expect(reader.length).toBe(FRAME_BYTES + 1);
  });

  test.each([
    ['both ends', (...both) => both.forEach(({ peer, id }) => peer.send(data(id, '', END)))],
    ['its reset', ({ peer, id }) => peer.send(reset(id, CODE.cancel))],
    ["the other side's reset", (_writer, { peer, id }) => peer.send(reset(id, CODE.cancel))],
    ['the loss of its connection', ({ peer }) => peer.socket.destroy()],
  ])('counts no more after %s', async (_name, close) => {
    const { sizesOver, windows, writer, reader } = await distantWriter();
    await sizesOver(2);
    expect(windows.heldBytes).toBe(WINDOW);

    close(writer, reader);

    await eventually(() => expect(windows.heldBytes).toBe(0));
  });
});

describe('at the end of the stream ids', () => {
  test('calls to a backend move to a new connection, and the old one closes after its last', async () => {
    const sessions = instancesOf(ClientSession, 'request');
    const { open, backend } = await betweenRawPeers();
    const calls = [await open(GET)];
    sessions[0].lastStreamId = 2 ** 30 - 5;
    while (calls.length < 4) calls.push(await open(GET));

    expect(calls.map((call) => call.backend.id)).toEqual([1, 2 ** 30 - 3, 2 ** 30 - 1, 1]);
    for (const call of calls) {
      call.backend.answer();
      expect(await call.client.outcome()).toEqual(ANSWERED);
    }
    await backend.peers[0].ended();
    expect(backend.peers.map(({ hasEnded }) => hasEnded)).toEqual([true, false]);
  });

  test("a client's very last is served, and none after it", async () => {
    const { open, client } = await betweenRawPeers();
    client.lastId = MAX_STREAM_ID - 2;
    const call = await open(GET);
    call.backend.answer();
    expect(await call.client.outcome()).toEqual(ANSWERED);

    client.send(headers(1, GET, END));

    expect(await client.ended()).toMatchObject({ lastId: MAX_STREAM_ID, code: CODE.streamClosed });
  });
});

describe('a client that is sent away', () => {
  async function noticed() {
    const rig = await betweenRawPeers({ limits: { clientIdle: '2s' } });
    rig.client.answersPings = false;
    await rig.clock.advance(2000);
    await rig.client.sync();
    expect(rig.client.goaways).toMatchObject([{ lastId: MAX_STREAM_ID, code: CODE.noError }]);
    return rig;
  }

  test('is served what it sends until it has answered two pings, and refused the rest', async () => {
    const { client, open, backend } = await noticed();
    const calls = [];
    for (const index of [0, 1]) {
      calls.push(await open(GET));
      client.answerPing(client.all('PING')[index]);
      await client.sync();
    }
    expect(client.goaways[1]).toMatchObject({ lastId: 3, code: CODE.noError });
    expect((await client.request().outcome()).reset).toBe(CODE.refusedStream);

    for (const call of calls) {
      call.backend.answer();
      expect(await call.client.outcome()).toEqual(ANSWERED);
    }
    await client.ended();
    expect(backend.requests).toHaveLength(2);
  });

  test('has a second if it answers no ping', async () => {
    const { client, open, clock } = await noticed();
    await clock.advance(999);
    const call = await open(GET);
    await clock.advance(1);
    call.backend.answer();

    expect(await client.ended()).toMatchObject({ lastId: 1, code: CODE.noError });
    expect(await call.client.outcome()).toEqual(ANSWERED);
  });
});

describe("a backend's GOAWAY", () => {
  /** Three POSTs, whose bodies the backend has. */
  async function posted() {
    const rig = await betweenRawPeers({ client: WIDE, backend: WIDE });
    const calls = [];
    for (const size of [100, 20_000, 300_000]) {
      const call = { ...(await rig.open(POST)), body: randomBytes(size) };
      await call.client.upload(call.body, END);
      await call.backend.outcome();
      calls.push(call);
    }
    return { ...rig, calls, first: rig.backend.peers[0] };
  }

  /** Echoes the next requests. Gives `true` for each call that gets its body back, or else its status. */
  async function echo(backend, count, calls) {
    for (let i = 0; i < count; i++) {
      const stream = await backend.next();
      await stream.outcome();
      stream.peer.send(headers(stream.id, OK));
      await stream.upload(stream.bytes, END);
    }
    const outcomes = await Promise.all(calls.map(({ client }) => client.outcome()));
    return outcomes.map(
      ({ status, body }, i) => body === calls[i].body.toString('latin1') || status,
    );
  }

  test('has the streams after its last sent again, whole, while the others finish', async () => {
    const { calls, first, backend } = await posted();
    first.send(goaway(1));
    calls[0].backend.answer(calls[0].body);

    expect(await echo(backend, 2, calls)).toEqual([true, true, true]);
    await first.ended();
    expect(backend.peers.map(({ streams }) => streams.size)).toEqual([3, 2]);
  });

  test.each([CODE.noError, CODE.internalError])(
    'with code %d and a close does not have a POST sent again that it may have processed',
    async (code) => {
      const { calls, first, backend, settled } = await posted();
      first.socket.end(goaway(3, code));

      expect(await echo(backend, 1, calls)).toEqual(['502', '502', true]);
      await settled();
      expect(backend.requests).toHaveLength(4);
    },
  );

  test('in two steps sends nothing again until the second', async () => {
    const { calls, first, backend, open } = await posted();
    first.send(goaway(MAX_STREAM_ID));
    await first.sync();
    expect(backend.peers.indexOf((await open(GET)).backend.peer)).toBe(1);
    expect(backend.requests).toHaveLength(4);

    first.send(goaway(3));
    for (const call of calls.slice(0, 2)) call.backend.answer(call.body);

    expect(await echo(backend, 1, calls)).toEqual([true, true, true]);
  });

  test('that disowns a stream whose answer has begun cuts it, and does not repeat it', async () => {
    const { openBothWays, backend, settled } = await betweenRawPeers();
    const call = await openBothWays(GET);
    call.backend.peer.send(goaway(0));

    expect((await call.client.outcome()).reset).toBe(CODE.internalError);
    await settled();
    expect(backend.requests).toHaveLength(1);
  });
});
