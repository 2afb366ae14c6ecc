// Whatever its peer sends, a session does not throw, ends each request, and holds nothing once it has closed.
import fc from 'fast-check';
import { setImmediate as turn } from 'node:timers/promises';
import { Memory } from '../../src/support/memory.js';
import { Http2Call } from '../../src/wire/http2/client/call.js';
import { requestBlock } from '../../src/wire/http2/codec/head.js';
import { PREFACE } from '../../src/wire/http2/codec/protocol.js';
import { FakeClock } from '../support/runtime.js';
import {
  conversation,
  damagedBytes,
  damagedFrames,
  HEADS,
  onWire,
  read,
  SETTINGS,
  SETTINGS_ACK,
  split,
} from './http2-frames.js';
import { ourClient, ourServer } from './http2-peers.js';
import { holds } from './support.js';

function sentBy(head) {
  const textOf = (frames) => frames.map((all) => all.map(onWire).join(''));
  const valid = conversation(head);
  return fc.oneof(textOf(valid), textOf(damagedFrames(valid)), damagedBytes(textOf(valid)));
}

/** What this side does with a stream: how it reads the peer's body, and what it sends. */
const plan = fc.record({
  reads: fc.constantFrom('all', 'all', 'a chunk at a time', 'until it gives up'),
  chunks: fc.array(fc.constantFrom(1, 9000, 70_000), { maxLength: 3 }),
  trailers: fc.constantFrom([], ['x-a', 'b'], undefined),
});

/** What happens between two reads. */
const INTERLUDES = {
  nothing: () => undefined,
  turn: () => turn(),
  'a second': ({ memory }) => memory.clock.advance(1000),
  'the peer stops reading': ({ wire }) => wire.hold(true),
  'the peer reads on': ({ wire }) => wire.hold(false),
  'readers resume': ({ readers }) => readers.forEach((reader) => reader.resume()),
  'pressure comes or goes': ({ memory }) => memory.togglePressure(),
  'a drain': ({ session }) => session.goAway?.(),
};
const ENDINGS = {
  'the peer ends': ({ wire }) => wire.push(null),
  'the socket breaks': ({ wire }) => wire.destroy(),
  'a long silence': ({ memory }) => memory.clock.advance(12_000),
};
const course = fc.record({
  plans: fc.array(plan, { minLength: 5, maxLength: 5 }),
  windowBytes: fc.constantFrom(16 * 1024, 256 * 1024),
  reads: fc.array(fc.tuple(fc.nat(), fc.constantFrom(...Object.keys(INTERLUDES))), {
    maxLength: 8,
  }),
  ending: fc.constantFrom(...Object.keys(ENDINGS)),
});

/** Its pressure is set by the test, and its watchers can be counted. */
class ScriptedMemory extends Memory {
  watchers = new Set();

  constructor(windowBytes) {
    super(new FakeClock());
    this.windowBytes = windowBytes;
  }

  watch(watcher) {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  togglePressure() {
    const isCalm = this.pressure === 'none';
    [this.pressure, this.windowBytes] = isCalm ? ['throttling', 16 * 1024] : ['none', 256 * 1024];
    for (const watcher of this.watchers) watcher();
  }
}

/** Takes a body as the plan says, and keeps it along with each way in which it is told of an end. */
function newBodyReader(id, { reads }, resume, giveUp) {
  const reader = {
    id,
    resume,
    text: '',
    ends: [],
    write(chunk) {
      reader.text += chunk.toString('latin1');
      if (reads === 'until it gives up') giveUp();
      return reads === 'all';
    },
    end: () => reader.ends.push('whole'),
  };
  return reader;
}

function send(sink, { chunks, trailers }) {
  for (const size of chunks) sink.write(Buffer.alloc(size));
  if (trailers) sink.end(trailers);
}

/** Takes a session from its peer's first frame to its close, and checks what holds for both roles. */
async function play(scene, text, { reads, ending }) {
  const { wire, memory, readers } = scene;
  // A stream's window grows only once a round trip is known.
  await memory.clock.advance(50);
  wire.feed(SETTINGS_ACK);
  const pieces = split(
    text,
    reads.map(([place]) => place),
  );
  for (const [index, piece] of pieces.entries()) {
    wire.feed(piece);
    await INTERLUDES[reads[index]?.[1] ?? 'turn'](scene);
  }
  await ENDINGS[ending](scene);
  await turn();
  wire.destroy();
  await turn();
  // A body that has come whole outlives its connection, until it is read.
  for (const reader of readers)
    for (let before; before !== reader.text; reader.resume()) before = reader.text;
  await memory.clock.advance(1000);

  const { heldBytes, stalls, watchers, clock } = memory;
  expect({
    heldBytes,
    stall: stalls.first,
    watchers: watchers.size,
    timers: clock.pending,
  }).toEqual({
    heldBytes: 0,
    watchers: 0,
    timers: 0,
  });
  expect(read(wire.written).filter(({ is }) => is === 'error' || is === 'streamError')).toEqual([]);

  const events = read(SETTINGS + text);
  for (const { id, text, ends } of readers) {
    const own = events.filter((event) => event.id === id);
    const count = own.findIndex(({ isEnd }) => isEnd) + 1;
    const body = own
      .slice(0, count || undefined)
      .map((event) => event.text ?? '')
      .join('');
    if (ends.includes('whole'))
      expect({ text, hasEnded: count > 0 }).toEqual({ text: body, hasEnded: true });
    else expect(text).toBe(body.slice(0, text.length));
  }
}

holds(
  'a server outlasts any frames, and then holds nothing',
  [sentBy(HEADS.request), course],
  async (text, course) => {
    const memory = new ScriptedMemory(course.windowBytes);
    const [readers, unanswered] = [[], new Set()];
    const { wire, session } = ourServer((caller) => {
      const { stream, request } = caller;
      const plan = course.plans[(stream.id >> 1) % 5];
      const reader = newBodyReader(
        stream.id,
        plan,
        () => request.body?.resume(),
        () => caller.abort(),
      );
      readers.push(reader);
      if (request.method === 'CONNECT') {
        const tunnel = caller.tunnel({ status: 200, fields: [] }).on('error', () => undefined);
        return void (plan.reads === 'all' && tunnel.pipe(tunnel));
      }
      unanswered.add(caller);
      caller.watcher = { onDrain() {}, onLeave: () => unanswered.delete(caller) };
      request.body?.read(reader);
      caller.respond({ status: 200, fields: ['x-a', 'b'] });
      send(caller, plan);
      if (!plan.trailers) return;
      unanswered.delete(caller);
      caller.discardBody();
    }, memory);
    wire.feed(PREFACE + SETTINGS);
    await play({ wire, session, memory, readers }, text, course);
    expect(unanswered.size).toBe(0);
  },
);

holds(
  'a client outlasts any frames, ends each call once, and then holds nothing',
  [sentBy(HEADS.answer), course],
  async (text, course) => {
    const memory = new ScriptedMemory(course.windowBytes);
    const { wire, session } = await ourClient(memory);
    const readers = course.plans.map((plan, index) => {
      const giveUp = () => (reader.ends.push('cancelled'), call.cancel());
      const reader = newBodyReader(2 * index + 1, plan, () => call.resume(), giveUp);
      const body = { pipe: (sink) => send(sink, plan), resume() {} };
      const request = { method: 'POST', target: '/', fields: [], body };
      const call = new Http2Call(request, requestBlock(request, 'http', 'a'), {
        onSent() {},
        onInterim() {},
        onHead() {},
        onUploadRefused() {},
        onData: reader.write,
        onEnd: reader.end,
        onFailure: () => reader.ends.push('failed'),
      });
      call.start(session);
      return reader;
    });
    await play({ wire, session, memory, readers }, text, course);
    for (const { ends } of readers) expect(ends).toHaveLength(1);
  },
);
