// nghttp2, reached through `node:http2`, and our own sessions, each on a stream in memory.
import { connect, createServer } from 'node:http2';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { Memory } from '../../src/support/memory.js';
import { ClientSession } from '../../src/wire/http2/client/session.js';
import { FLAG } from '../../src/wire/http2/codec/protocol.js';
import { ServerSession } from '../../src/wire/http2/server/session.js';
import { FakeClock } from '../support/runtime.js';
import { bytesOf, newReader, record, SETTINGS, split } from './http2-frames.js';

const ignore = () => undefined;

/** One side's socket. */
export class Wire extends Duplex {
  written = '';
  bytesRead = 0;
  /** The other side's, if it has one. */
  peer;
  #isHeld = false;
  #release;

  get bytesWritten() {
    return this.written.length;
  }

  /** Gives it bytes to read. */
  feed(text, where?) {
    this.bytesRead += text.length;
    for (const piece of split(text, where)) this.push(bytesOf(piece));
  }

  /** While it is held, the other side does not read. */
  hold(isHeld) {
    const release = this.#release;
    [this.#isHeld, this.#release] = [isHeld, isHeld ? release : undefined];
    if (!isHeld) release?.();
  }

  _read() {}

  _write(chunk, _encoding, done) {
    const text = chunk.toString('latin1');
    this.written += text;
    if (this.peer) setImmediate(() => this.peer.feed(text));
    if (this.#isHeld) this.#release = done;
    else done();
  }
}

/** Nothing here waits for a timer or for I/O, so a few turns with no write mean that none is to come. */
export async function settle(...wires) {
  const total = () => wires.reduce((sum, wire) => sum + wire.bytesWritten, 0);
  for (let quiet = 0, before; quiet < 5; quiet = total() === before ? quiet + 1 : 0) {
    before = total();
    await turn();
  }
}

/** Node's own limits, out of the way. */
const ROOMY = {
  maxHeaderListPairs: 10_000,
  maxSendHeaderBlockLength: 2 ** 20,
  maxOutstandingSettings: 1000,
  maxSessionMemory: 1000,
  settings: { maxHeaderListSize: 2 ** 20, initialWindowSize: 2 ** 24 },
};

function serverOn(wire, options) {
  let session;
  createServer({ ...ROOMY, ...options })
    .on('session', (made) => (session = made.on('error', ignore)))
    .emit('connection', wire);
  return session;
}

async function hangUp(...wires) {
  for (const wire of wires) wire.destroy();
  await settle();
}

/** Runs `use` with a client and a server of Node's, which are connected. */
export async function withNodePair(options, use) {
  const [near, far] = [new Wire(), new Wire()];
  [near.peer, far.peer] = [far, near];
  const server = { session: serverOn(far, options), wire: far };
  const session = connect('http://a', { ...ROOMY, ...options, createConnection: () => near });
  try {
    await settle(near, far);
    await use({ session: session.on('error', ignore), wire: near }, server);
  } finally {
    await hangUp(near, far);
  }
}

/**
 * Runs `use` with a server of Node's, which answers no request. `send` gives what the server has
 * `heard` in the bytes and its `replies`, both as the events of `newReader`, and any `error` that has ended it.
 */
export async function withNodeServer(use) {
  const wire = new Wire();
  const session = serverOn(wire, {});
  const events = [];
  const add = (event) => record(events, event);
  session.on('stream', (stream, ...head) => {
    const { id } = stream;
    const onHeaders = (_headers, flags, fields) =>
      add({ is: 'headers', id, fields, isEnd: (flags & FLAG.endStream) !== 0 });
    onHeaders(...head);
    stream.on('trailers', onHeaders).on('error', ignore);
    stream.on('data', (chunk) => add({ is: 'data', id, text: chunk.toString('latin1') }));
    stream.on('end', () => stream.closed || add({ is: 'end', id }));
    stream.on('close', () => add({ is: 'reset', id, code: stream.rstCode }));
  });
  session.on('ping', (bytes) => add({ is: 'ping', payload: bytes.toString('latin1') }));
  session.on('goaway', (code, lastId) => add({ is: 'goaway', lastId, code }));
  const readReplies = newReader(false);
  let [seen, error] = [0, undefined];
  session.on('error', (thrown) => (error = thrown));
  const send = async (text, where?) => {
    wire.feed(text, where);
    await settle(wire);
    const replies = readReplies(wire.written.slice(seen, (seen = wire.bytesWritten)));
    return { heard: events.splice(0), replies, error };
  };
  try {
    await settle(wire);
    await use({ session, send });
  } finally {
    await hangUp(wire);
  }
}

export function ourServer(serve, memory = new Memory(new FakeClock())) {
  const { clock } = memory;
  const wire = new Wire();
  const limits = { headTimeout: 2000, clientIdle: 5000 };
  const service = { limits, clock, memory, serve, onRejected: ignore };
  const session = new ServerSession(wire, { ip: '127.0.0.1' }, service);
  return { wire, session };
}

/** It reads into the buffer that all connections share, as a socket with no TLS does. */
export async function ourClient(memory) {
  const wire = new Wire();
  const dial = async (_address, _signal, { onread: { buffer, callback } }) =>
    wire.on('data', (bytes) => {
      for (let at = 0; at < bytes.length; at += buffer.length) callback(bytes.copy(buffer, 0, at));
    });
  const link = {
    dialer: { clock: memory.clock, timeoutMs: 1000, dial },
    memory,
    keepAliveMs: 5000,
  };
  const opened = ClientSession.open({}, link, new AbortController().signal);
  await turn();
  wire.feed(SETTINGS);
  return { wire, session: await opened };
}
