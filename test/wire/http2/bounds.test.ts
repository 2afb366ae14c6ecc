import { requestIn } from '../../../src/wire/http2/codec/head.js';
import { Entry } from '../../../src/wire/http2/codec/hpack.js';
import { CODE } from '../../../src/wire/http2/codec/protocol.js';
import {
  betweenRawPeers,
  block,
  data,
  END,
  frame,
  FRAME_BYTES,
  frameClient,
  GET,
  goaway,
  headers,
  literal,
  MAX_WINDOW,
  OK,
  otherThan,
  ping,
  POST,
  reset,
  settings,
  SIDES,
  times,
  windowUpdate,
} from '../../support/frames.js';
import { eventually } from '../../support/wait.js';

const GRPC = { ...POST, 'content-type': 'application/grpc', te: 'trailers' };
const WIDE = { settings: { window: MAX_WINDOW >> 1 } };
const UNHARMED = { status: '200', body: 'ok', reset: undefined };
const calm = (reason) => ({ code: CODE.enhanceYourCalm, reason: expect.stringContaining(reason) });
const FLOODED = calm('frames that carry nothing');

/**
 * Has a call under way on a connection that the offender on this `side` does not have. That of a
 * second client shares the offender's connection to the backend.
 */
async function withBystander(side, options = {}) {
  const own = { maxStreams: side === 'backend' ? 1 : 5000, ...options.backend?.settings };
  const rig = await betweenRawPeers({ ...options, backend: { settings: own } });
  const call = await rig.open(GET, await frameClient(rig.proxy));
  const bystander = () => {
    call.backend.answer();
    return call.client.outcome();
  };
  return { ...rig, bystander };
}

/** Frames that repeat one line of 4,000 bytes, for a byte each time. */
function expanding(id, fields, count) {
  const line = [Buffer.from([0x40]), literal('x-a'), literal('a'.repeat(4000))];
  return headers(id, Buffer.concat([block(fields), ...line, Buffer.alloc(count, 0x80 | 62)]));
}

const unfinishedBlock = (id, count, bytes) => [
  frame('HEADERS', id),
  times(count, () => frame('CONTINUATION', id, Buffer.alloc(bytes))),
];

/** Each makes one frame, given an open stream. */
const IDLE_FRAMES = [
  ['PING', () => ping()],
  ['answers to no PING', () => frame('PING', 0, 'whatever', 1)],
  ['SETTINGS', () => settings()],
  ['acknowledgements of no SETTINGS', () => frame('SETTINGS', 0, '', 1)],
  ['PRIORITY', (id) => frame('PRIORITY', id, [0, 0, 0, 0, 16])],
  ["the connection's WINDOW_UPDATE", () => windowUpdate(0, 1)],
  ["a stream's WINDOW_UPDATE", (id) => windowUpdate(id, 1)],
  ['empty DATA', (id) => data(id, '')],
  ['DATA that is all padding', (id) => frame('DATA', id, [1, 0], 8)],
  ['an unknown type', (id) => frame(0xfa, id, 'x')],
  ['GOAWAY', () => goaway(2 ** 31 - 1)],
];

describe.each(SIDES)('a %s', (side) => {
  /** Does `offend` with its stream, and gives the GOAWAY that its connection ends in. */
  async function endingOf(offend, options = {}) {
    const rig = await withBystander(side, options);
    const call = await rig.openBothWays();
    await offend(call[side], call[otherThan(side)], rig);
    const ending = await call[side].peer.ended();

    expect((await call[otherThan(side)].outcome()).reset).toBeGreaterThan(0);
    expect(call[otherThan(side)].peer.goaways).toEqual([]);
    expect(await rig.bystander()).toEqual(UNHARMED);
    await rig.settled();
    return ending;
  }

  describe('loses its own connection, and no other,', () => {
    test.each(IDLE_FRAMES)('for a flood of %s, but not for a burst', async (_name, make) => {
      const ending = await endingOf(async ({ peer, id }) => {
        peer.send(times(900, () => make(id)));
        await peer.sync();
        peer.send(times(200, () => make(id)));
      });
      expect(ending).toMatchObject(FLOODED);
    });

    test.each([
      ['RST_STREAM', (id) => reset(id, CODE.cancel)],
      ['HEADERS', (id) => headers(id, {}, END)],
      ['WINDOW_UPDATE of nothing', (id) => windowUpdate(id, 0)],
    ])('for a flood of %s on a stream that has closed', async (_name, make) => {
      const ending = await endingOf(async ({ peer, id }) => {
        peer.send(
          reset(id, CODE.cancel),
          times(9000, () => make(id)),
        );
        await peer.sync();
        peer.send(times(2000, () => make(id)));
      });
      expect(ending).toMatchObject(FLOODED);
    });

    test.each([
      ['a block of over 256 KiB', (id) => unfinishedBlock(id, 17, FRAME_BYTES), 'too long'],
      ['a block of over 128 frames', (id) => unfinishedBlock(id, 128, 0), 'too long'],
      ['a block that expands beyond 1 MiB', (id) => expanding(id, {}, 300), 'expands'],
      ['33 settings in a frame', () => frame('SETTINGS', 0, Buffer.alloc(6 * 33)), 'settings'],
    ])('for %s', async (_name, make, reason) => {
      const ending = await endingOf(({ peer, id }) => peer.send(make(id)));
      expect(ending).toMatchObject(calm(reason));
    });

    test('for a window that it opens a byte at a time', async () => {
      const dribble = async (stream, source) => {
        const { peer, id } = stream;
        source.peer.send(data(source.id, Buffer.alloc(5000)));
        await source.peer.sync();
        for (let sent = 1; sent <= 1000 && !peer.hasEnded; sent++) {
          peer.send(windowUpdate(id, 1));
          await peer.until(() => stream.length === sent || peer.hasEnded);
        }
        expect(stream.length).toBeLessThan(1000);
      };
      const ending = await endingOf(dribble, { [side]: { settings: { window: 0 } } });
      expect(ending).toMatchObject(FLOODED);
    });

    test("for overrunning a stream's window, but not for filling it", async () => {
      const overrun = async (stream) => {
        const { peer, id } = stream;
        // Nothing is passed on, so the window closes once the proxy's small buffers are full.
        while (stream.windowBytes > 0) {
          await stream.upload(Buffer.alloc(stream.windowBytes));
          await peer.sync();
        }
        peer.send(data(id, 'x'));
      };
      const ending = await endingOf(overrun, { [otherThan(side)]: { settings: { window: 1 } } });
      expect(ending).toMatchObject({ code: CODE.flowControlError });
    });

    test('for asking for acknowledgements that it does not read', async () => {
      const clog = async ({ peer, id }, source) => {
        peer.socket.pause();
        // Each part of a body pays for its pings, so that they are no flood.
        const pings = Buffer.concat(times(250, () => [data(id, 'x'), ping(), ping()]).flat());
        for (let i = 0; i < 400 && source.resetCode === undefined; i++) {
          const { length } = source;
          if (source.windowBytes > 0) await source.upload(Buffer.alloc(source.windowBytes));
          peer.send(pings);
          await source.peer.until(() => source.length === length + 250 || source.resetCode);
        }
        peer.socket.resume();
      };
      const ending = await endingOf(clog, { client: WIDE, backend: WIDE });
      expect(ending).toMatchObject(calm('does not read'));
    });
  });

  describe('keeps its connection', () => {
    test('through a day of keepalive pings, at six a minute', async () => {
      const { openBothWays, clock } = await betweenRawPeers();
      const { peer } = (await openBothWays())[side];
      for (let sent = 0; sent < 8640; sent += 60) {
        clock.tick(600_000);
        peer.send(times(60, () => ping()));
        await peer.sync();
      }
      expect(peer.all('PONG').length).toBeGreaterThan(8640);
      expect(peer.goaways).toEqual([]);
    });

    test('while it sends 50,000 messages of one byte', async () => {
      const call = await (await betweenRawPeers()).openBothWays();
      const { peer, id } = call[side];
      peer.send(Array(50_000).fill(data(id, 'x')), data(id, '', END));
      expect((await call[otherThan(side)].outcome()).body).toHaveLength(50_000);
      await peer.sync();
      expect(peer.goaways).toEqual([]);
    });

    test('while it meets each tiny message with a ping and two window updates', async () => {
      const call = await (await betweenRawPeers()).openBothWays();
      const [stream, source] = [call[side], call[otherThan(side)]];
      const { peer, id } = stream;
      for (let sent = 1; sent <= 1500; sent++) {
        source.peer.send(data(source.id, 'x'));
        await peer.until(() => stream.length === sent);
        peer.send(ping(), windowUpdate(0, 1), windowUpdate(id, 1));
      }
      await peer.sync();
      expect(peer.goaways).toEqual([]);
    });

    test('when a window of tiny messages crosses the reset of their stream', async () => {
      const call = await (await betweenRawPeers()).openBothWays();
      const [stream, canceller] = [call[side], call[otherThan(side)]];
      const { peer, id } = stream;
      canceller.peer.send(reset(canceller.id, CODE.cancel));
      await stream.outcome();
      peer.send(Array(50_000).fill(data(id, 'fiver')));
      await peer.sync();
      expect(peer.all('RST_STREAM')).toHaveLength(1);
      expect(peer.goaways).toEqual([]);
    });

    test('with 32 settings in a frame, and a block of 128 frames', async () => {
      const call = await (await betweenRawPeers()).openBothWays();
      const { peer, id } = call[side];
      const trailers = { 'x-a': 'a'.repeat(122) };
      expect(block(trailers)).toHaveLength(128);
      peer.send(frame('SETTINGS', 0, Buffer.alloc(6 * 32)), headers(id, trailers, END, 1));
      await call[otherThan(side)].outcome();
      expect(call[otherThan(side)].heads[1]).toEqual(trailers);
    });
  });
});

describe('a client that opens streams only to end them', () => {
  const ENDINGS = [
    ['resets them', (id) => [headers(id, GET, END), reset(id, CODE.cancel)]],
    ['widens their windows by nothing', (id) => [headers(id, POST), windowUpdate(id, 0)]],
    ['widens their windows too far', (id) => [headers(id, POST), windowUpdate(id, MAX_WINDOW)]],
    ['goes on after their end', (id) => [headers(id, GET, END), data(id, 'x')]],
    ['gives them a bad priority', (id) => [headers(id, POST), frame('PRIORITY', id, 'x')]],
    ['gives them a bad head', (id) => headers(id, { ...GET, Upper: 'case' }, END)],
  ];
  const burst = (client, count, make) => client.send(times(count, () => make(client.nextId())));
  const [[, resetAtOnce]] = ENDINGS;

  test.each(ENDINGS)(
    'is warned after 1,000, and cut off after 1,500, if it %s',
    async (_, make) => {
      const { client, bystander, settled } = await withBystander('client');
      client.answersPings = false;

      burst(client, 1000, make);
      await client.sync();
      expect(client.goaways).toEqual([]);
      burst(client, 1, make);
      await client.sync();
      expect(client.goaways).toMatchObject([{ lastId: 2 ** 31 - 1, code: CODE.noError }]);
      burst(client, 1000, make);

      expect(await client.ended()).toMatchObject({ lastId: 2 * 1501 - 1, code: CODE.noError });
      expect(await bystander()).toEqual(UNHARMED);
      await settled();
    },
  );

  test('gains nothing by keeping one stream open', async () => {
    const { client, open, bystander } = await withBystander('client');
    const held = await open();
    burst(client, 8000, resetAtOnce);

    expect(await client.ended()).toMatchObject({ ...FLOODED, lastId: 2 * 1502 - 1 });
    expect((await held.backend.outcome()).reset).toBe(CODE.cancel);
    expect(await bystander()).toEqual(UNHARMED);
  });

  test('costs the backend nothing when the reset comes with the head', async () => {
    const { client, open } = await betweenRawPeers();
    burst(client, 100, resetAtOnce);
    const { backend } = await open({ ...GET, ':path': '/wanted' });
    expect([backend.id, backend.heads[0][':path']]).toEqual([1, '/wanted']);
  });

  test('may go on at 100 a second', async () => {
    const { client, clock } = await betweenRawPeers();
    for (let second = 0; second < 40; second++) {
      burst(client, 100, resetAtOnce);
      await client.sync();
      clock.tick(1000);
    }
    expect(client.goaways).toEqual([]);
  });
});

test.each([
  ['after 100 ms', GET, 100, false],
  ['once their answers have begun', GET, 0, true],
  ['half way to a gRPC deadline of 10 ms', { ...GRPC, 'grpc-timeout': '10m' }, 5, false],
])('2,000 calls cancelled %s draw no GOAWAY', async (_name, fields, waitMs, isAnswered) => {
  const { client, backend, clock, settled } = await betweenRawPeers();
  for (let round = 0; round < 4; round++) {
    const streams = times(500, () => client.request(fields));
    for (let i = 0; i < streams.length; i++) {
      const { peer, id } = await backend.next();
      if (isAnswered) peer.send(headers(id, OK));
    }
    if (isAnswered) await client.until(() => streams.every(({ heads }) => heads[0]));
    clock.tick(waitMs);
    client.send(streams.map(({ id }) => reset(id, CODE.cancel)));
    await client.sync();
  }
  await settled();
  expect(client.goaways).toEqual([]);
});

test('2,000 gRPC deadlines that pass on both sides at once draw no GOAWAY', async () => {
  const { client, clock } = await betweenRawPeers();
  for (let round = 0; round < 4; round++) {
    const streams = times(500, () => client.request({ ...GRPC, 'grpc-timeout': '5m' }, END));
    await client.sync();
    await clock.advance(5);
    await client.until(() => streams.every(({ isEnded }) => isEnded));
    expect(new Set(streams.map(({ heads }) => heads[0]['grpc-status']))).toEqual(new Set('4'));
    client.send(streams.map(({ id }) => reset(id, CODE.cancel)));
  }
  await client.sync();
  expect(client.goaways).toEqual([]);
});

describe('a head', () => {
  test.each([
    ['a block', frame('HEADERS', 1), frame('CONTINUATION', 1)],
    ['a frame', headers(1, GET).subarray(0, 12), Buffer.alloc(1)],
  ])('has limits.headTimeout in all, however %s trickles', async (_name, start, more) => {
    const { client, clock, proxy, bystander } = await withBystander('client', {
      limits: { headTimeout: '3s' },
    });
    // No ping can be sent inside a block, so another connection's shows that a piece has been read.
    const witness = await frameClient(proxy);
    for (const piece of [start, more, more]) {
      expect(client.goaways).toEqual([]);
      client.send(piece);
      await witness.sync();
      await clock.advance(1000);
    }
    expect(await client.ended()).toMatchObject(calm('in time'));
    expect(await bystander()).toEqual(UNHARMED);
  });

  test('that a backend never finishes fails its request after timeouts.headers', async () => {
    const { open, clock } = await betweenRawPeers({ upstream: { timeouts: { headers: '3s' } } });
    const { client, backend } = await open(GET);
    backend.peer.send(frame('HEADERS', backend.id, block(OK)));
    await clock.advance(3000);
    expect((await client.outcome()).status).toBe('504');
  });

  test('that expands beyond 64 KiB costs a client only that request', async () => {
    const { client, open } = await betweenRawPeers();
    client.send(expanding(client.nextId(), GET, 200));
    expect((await client.stream(1).outcome()).status).toBe('431');
    expect((await open()).backend.id).toBe(1);
  });

  test('that expands beyond 64 KiB has no more than that looked at, and keeps its short lines', () => {
    const entriesOf = (fields) =>
      Object.entries(fields).map(([name, value]) => new Entry(name, value));
    const long = times(250, () => new Entry('x-a', ' '.repeat(4000)));

    const head = requestIn([...entriesOf(GET), ...long, ...entriesOf({ te: 'trailers' })]);

    expect(head.isTooLarge).toBe(true);
    expect(long.filter(({ kind }) => kind)).toHaveLength(16);
    expect(head.fields.slice(-2)).toEqual(['te', 'trailers']);
  });

  test('whose path alone is over 64 KiB gets 431', async () => {
    const { client } = await betweenRawPeers();
    const stream = client.request({ ...GET, ':path': '/'.repeat(70_000) });
    expect((await stream.outcome()).status).toBe('431');
  });

  test('that expands beyond 64 KiB costs a backend only that request', async () => {
    const { open } = await betweenRawPeers();
    const { client, backend } = await open();
    backend.peer.send(expanding(backend.id, OK, 200));
    expect((await client.outcome()).status).toBe('502');
    expect((await open()).backend.peer).toBe(backend.peer);
  });
});

test('a backend loses its own connection for a flood of interim heads', async () => {
  const { open, bystander } = await withBystander('backend');
  const { client, backend } = await open();
  backend.peer.send(times(1100, () => headers(backend.id, { ':status': 103 })));

  expect(await backend.peer.ended()).toMatchObject(FLOODED);
  expect((await client.outcome()).status).toBe('502');
  expect(await bystander()).toEqual(UNHARMED);
});

test('a backend that draws reset after reset gets a new connection before 1,000', async () => {
  const { client, backend } = await betweenRawPeers();
  for (let round = 0; round < 10; round++) {
    const streams = times(100, () => client.request(POST, END));
    for (let i = 0; i < streams.length; i++) {
      const { peer, id } = await backend.next();
      peer.send(windowUpdate(id, 0));
    }
    await Promise.all(streams.map((stream) => stream.outcome()));
  }
  await backend.peers[0].ended();
  expect(backend.peers[0].all('RST_STREAM').length).toBeLessThan(1000);
  expect(client.goaways).toEqual([]);
});

describe('a window that never opens', () => {
  const SHUT = { settings: { window: 0 } };

  test.each([10, 100_000])(
    'holds an answer of %d bytes for limits.clientIdle, and no longer',
    async (size) => {
      const rig = await betweenRawPeers({ client: SHUT, limits: { clientIdle: '3s' } });
      const { client, backend } = await rig.open(GET);
      backend.answer(Buffer.alloc(size));
      await backend.peer.sync();

      await rig.clock.advance(2999);
      await client.peer.sync();
      expect(client.resetCode).toBeUndefined();
      await rig.clock.advance(1);

      expect(await client.outcome()).toMatchObject({ body: '', reset: CODE.internalError });
      await rig.settled();
    },
  );

  test.each([10, 100_000])('holds an upload of %d bytes only until a time-out', async (size) => {
    const timeouts = { headers: '3s', idle: '3s' };
    const rig = await betweenRawPeers({ backend: SHUT, upstream: { timeouts } });
    const { client, backend } = await rig.open();
    await client.upload(Buffer.alloc(size), END);
    await client.peer.sync();

    await rig.clock.advance(3000);

    expect((await client.outcome()).status).toBe('504');
    expect(await backend.outcome()).toMatchObject({ body: '', reset: CODE.cancel });
    await rig.settled();
  });
});

describe('beyond 1,000 streams', () => {
  test("a client's next is refused, until one has closed", async () => {
    const { client, backend } = await betweenRawPeers();
    const streams = times(1001, () => client.request());
    expect(client.theirs.maxStreams).toBe(1000);
    expect((await streams[1000].outcome()).reset).toBe(CODE.refusedStream);
    expect(client.all('RST_STREAM')).toHaveLength(1);

    (await backend.next()).answer();
    await streams[0].outcome();
    client.request({ ...GET, ':path': '/next' });

    await eventually(() => expect(backend.requests[1000].heads[0][':path']).toBe('/next'));
  });

  test('a client that keeps asking loses its own connection', async () => {
    const { client, bystander, settled } = await withBystander('client');
    client.send(times(12_000, () => headers(client.nextId(), GET, END)));

    expect(await client.ended()).toMatchObject(FLOODED);
    expect(await bystander()).toEqual(UNHARMED);
    await settled();
  });

  test('a backend gets another connection, whatever it allows', async () => {
    const { client, backend, open, proxy } = await betweenRawPeers();
    await open(GET, await frameClient(proxy));
    times(1000, () => client.request());

    await eventually(() => expect(backend.requests).toHaveLength(1001));
    expect(backend.peers.map(({ streams }) => streams.size)).toEqual([1000, 1]);
  });
});
