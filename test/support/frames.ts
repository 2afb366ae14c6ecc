// HTTP/2 frame by frame, for what no library would send or show.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { HpackDecoder } from '../../src/wire/http2/codec/hpack.js';
import { onCleanup } from './cleanup.js';
import { hostAndPort } from './clients.js';
import { FakeClock } from './runtime.js';
import { serve } from './servers.js';
import { startSidecar } from './sidecar.js';
import { gate } from './wait.js';

const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
const HEAD_BYTES = 9;
const TYPES =
  'DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE CONTINUATION'.split(
    ' ',
  );
const SETTINGS = { tableSize: 1, maxStreams: 3, window: 4 };
const [ACK, END_STREAM, END_HEADERS] = [1, 1, 4];
const DEFAULT_WINDOW = 65_535;
export const FRAME_BYTES = 16_384;
export const MAX_WINDOW = 2 ** 31 - 1;

export const GET = { ':method': 'GET', ':scheme': 'http', ':authority': 'shop', ':path': '/' };
export const POST = { ...GET, ':method': 'POST' };
export const OK = { ':status': '200' };
export const END = true;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const bytesOf = (payload) => Buffer.from(payload, 'latin1');
const uint32 = (value) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255);

/** `type` is a name, or the number of a type that has none. */
export function frame(type, id, payload: unknown = '', flags = 0) {
  const bytes = bytesOf(payload);
  const number = typeof type === 'number' ? type : TYPES.indexOf(type);
  const head = [...uint32(bytes.length).slice(1), number, flags, ...uint32(id)];
  return Buffer.concat([bytesOf(head), bytes]);
}

/** An HPACK string, whatever is in it. */
export function literal(text) {
  const length = [Math.min(text.length, 127)];
  for (let rest = text.length - 127; rest >= 0; rest = rest < 128 ? -1 : rest >> 7)
    length.push(rest < 128 ? rest : 128 | (rest & 127));
  return Buffer.concat([bytesOf(length), bytesOf(text)]);
}

/** In the order given. A list is a line for each of its values, and `undefined` is none. */
export function block(fields) {
  const lines = Object.entries(fields).flatMap(([name, values = []]) =>
    [values].flat().flatMap((value) => [bytesOf([0]), literal(name), literal(String(value))]),
  );
  return Buffer.concat(lines);
}

/** Takes fields or a block, and adds any CONTINUATION frames. */
export function headers(id, fields, isEnd = false, frameBytes = FRAME_BYTES) {
  const bytes = Buffer.isBuffer(fields) ? fields : block(fields);
  const count = Math.max(1, Math.ceil(bytes.length / frameBytes));
  const fragment = (index) =>
    frame(
      index === 0 ? 'HEADERS' : 'CONTINUATION',
      id,
      bytes.subarray(index * frameBytes, (index + 1) * frameBytes),
      (index === 0 && isEnd ? END_STREAM : 0) | (index === count - 1 ? END_HEADERS : 0),
    );
  return Buffer.concat(times(count, fragment));
}

/** In as many frames as it takes. */
export function data(id, body, isEnd = false) {
  const bytes = bytesOf(body);
  const count = Math.max(1, Math.ceil(bytes.length / FRAME_BYTES));
  const part = (index) => bytes.subarray(index * FRAME_BYTES, (index + 1) * FRAME_BYTES);
  const flags = (index) => (isEnd && index === count - 1 ? END_STREAM : 0);
  return Buffer.concat(times(count, (index) => frame('DATA', id, part(index), flags(index))));
}

export const reset = (id, code) => frame('RST_STREAM', id, uint32(code));
export const ping = (payload = 'whatever') => frame('PING', 0, payload);
export const goaway = (lastId, code = 0) => frame('GOAWAY', 0, [lastId, code].flatMap(uint32));
export const windowUpdate = (id, bytes) => frame('WINDOW_UPDATE', id, uint32(bytes));

export function settings(values = {}) {
  const pairs = Object.entries(values).map(([name, value]) => [0, SETTINGS[name], uint32(value)]);
  return frame('SETTINGS', 0, pairs.flat(2));
}

/** Gives a listener for a socket's data. The answer to a PING has the type `PONG`. */
function splitFrames(onFrame, skip) {
  let rest = Buffer.alloc(0);
  return (chunk) => {
    const bytes = Buffer.concat([rest, chunk]);
    let at = Math.min(skip, bytes.length);
    skip -= at;
    for (let end; at + HEAD_BYTES <= bytes.length; at = end) {
      if ((end = at + HEAD_BYTES + bytes.readUIntBE(at, 3)) > bytes.length) break;
      const [name, flags] = [TYPES[bytes[at + 3]], bytes[at + 4]];
      const type = name === 'PING' && flags & ACK ? 'PONG' : name;
      const payload = bytes.subarray(at + HEAD_BYTES, end);
      onFrame({ type, flags, id: bytes.readUInt32BE(at + 5), payload });
    }
    rest = bytes.subarray(at);
  };
}

/** Passes plain HTTP/2 on to `address` unchanged, and counts each side's frames by their type. */
export async function countFrames(address) {
  const noFrames = () => Object.fromEntries([...TYPES, 'PONG'].map((type) => [type, 0]));
  const counter = (counts, skip) => splitFrames(({ type }) => type && counts[type]++, skip);
  const [fromClient, fromServer] = [noFrames(), noFrames()];
  const relay = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const server = connect({ ...hostAndPort(address), noDelay: true, allowHalfOpen: true });
    server.on('error', () => client.destroy());
    client.on('close', () => server.destroy());
    client.on('data', counter(fromClient, PREFACE.length)).pipe(server);
    server.on('data', counter(fromServer, 0)).pipe(client);
  });
  return { ...(await serve(relay)), fromClient, fromServer };
}

/** What has come on one stream. */
class RawStream {
  /** Heads and trailers. */
  heads = [];
  chunks = [];
  length = 0;
  isEnded = false;
  resetCode;
  /** Its window updates, less what `upload` has sent. */
  creditBytes = 0;

  constructor(
    readonly peer,
    readonly id,
  ) {}

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get windowBytes() {
    return this.peer.theirs.window + this.creditBytes;
  }

  /** Sends a whole answer. */
  answer(body = 'ok') {
    this.peer.send(headers(this.id, OK), data(this.id, body, END));
  }

  /** Sends a body no faster than the windows allow. */
  async upload(body, isEnd = false) {
    const { peer } = this;
    for (let at = 0, size; at < body.length; at += size) {
      const room = () => Math.min(this.windowBytes, peer.windowBytes, body.length - at);
      await peer.until(() => room() > 0);
      size = Math.max(0, room());
      this.creditBytes -= size;
      peer.windowBytes -= size;
      if (size > 0) peer.send(data(this.id, body.subarray(at, at + size)));
    }
    if (isEnd) peer.send(data(this.id, '', END));
  }

  /** Waits for the other side's end or reset. */
  async outcome() {
    await this.peer.until(() => this.isEnded || this.resetCode !== undefined);
    const status = this.heads.findLast((head) => head[':status'])?.[':status'];
    return { status, body: this.bytes.toString('latin1'), reset: this.resetCode };
  }
}

/** One end of a connection. By itself it only acknowledges: it returns no window, and never closes. */
class RawPeer {
  frames = [];
  goaways = [];
  streams = new Map();
  theirs = { window: DEFAULT_WINDOW };
  /** What is left of the other side's window for the connection. */
  windowBytes = DEFAULT_WINDOW;
  answersPings = true;
  hasEnded = false;
  lastId = -1;
  #decoder = new HpackDecoder();
  #fragments = [];
  #news = gate();
  #pongs = new Set();
  #pings = 0;

  /** A server has `onRequest`. `beforeAck` is called ahead of each acknowledgement of settings. */
  constructor(
    readonly socket,
    private readonly options,
  ) {
    const { onRequest, settings: own, connectionWindow = MAX_WINDOW >> 1 } = options;
    const end = () => (this.hasEnded = true);
    const read = splitFrames((each) => this.#take(each), onRequest ? PREFACE.length : 0);
    socket.on('data', read).on('end', end).on('close', end).on('error', end);
    for (const event of ['data', 'end', 'close']) socket.on(event, () => this.#tell());
    this.send(onRequest ? [] : PREFACE, settings(own));
    if (connectionWindow > DEFAULT_WINDOW)
      this.send(windowUpdate(0, connectionWindow - DEFAULT_WINDOW));
  }

  /** In one write. */
  send(...frames) {
    this.socket.write(Buffer.concat(frames.flat(2)));
  }

  stream(id) {
    if (!this.streams.has(id)) this.streams.set(id, new RawStream(this, id));
    return this.streams.get(id);
  }

  nextId() {
    return (this.lastId += 2);
  }

  request(fields = GET, isEnd = fields[':method'] === 'GET') {
    this.send(headers(this.nextId(), fields, isEnd));
    return this.stream(this.lastId);
  }

  answerPing({ payload }) {
    this.send(frame('PING', 0, payload, ACK));
  }

  all(type) {
    return this.frames.filter((each) => each.type === type);
  }

  /** Gives what `find` does, once that is something. */
  async until(find) {
    for (let found; ; await this.#news.opened) {
      if ((found = find())) return found;
      if (this.hasEnded) throw new Error(`the connection ended: ${JSON.stringify(this.goaways)}`);
    }
  }

  /** The other side has read all that was sent so far, and what that made it send has come. */
  async sync() {
    // The first answer may overtake the frames of streams.
    for (let i = 0; i < 2; i++) {
      const payload = String(this.#pings++).padStart(8);
      this.send(ping(payload));
      await this.until(() => this.#pongs.delete(payload));
    }
  }

  /** Waits for the other side to close, and gives its last GOAWAY. */
  async ended() {
    await this.until(() => this.hasEnded);
    return this.goaways.at(-1);
  }

  #tell() {
    this.#news.open();
    this.#news = gate();
  }

  #take(received) {
    const { type, flags, id, payload } = received;
    const stream = id > 0 ? this.stream(id) : undefined;
    this.frames.push(received);
    if (type === 'DATA' || type === 'HEADERS') stream.isEnded ||= (flags & END_STREAM) !== 0;
    switch (type) {
      case 'DATA':
        stream.length += payload.length;
        return stream.chunks.push(payload);
      case 'HEADERS':
      case 'CONTINUATION':
        this.#fragments.push(payload);
        return flags & END_HEADERS && this.#takeBlock(stream);
      case 'RST_STREAM':
        return (stream.resetCode ??= payload.readUInt32BE());
      case 'SETTINGS':
        return flags & ACK || this.#takeSettings(payload);
      case 'PING':
        return this.answersPings && this.answerPing(received);
      case 'PONG':
        return this.#pongs.add(payload.toString());
      case 'GOAWAY': {
        const [lastId, code] = [payload.readUInt32BE(0), payload.readUInt32BE(4)];
        return this.goaways.push({ lastId, code, reason: payload.toString('latin1', 8) });
      }
      case 'WINDOW_UPDATE':
        if (stream) stream.creditBytes += payload.readUInt32BE();
        else this.windowBytes += payload.readUInt32BE();
    }
  }

  #takeBlock(stream) {
    const bytes = Buffer.concat(this.#fragments.splice(0));
    const entries = this.#decoder.decode(bytes, 0, bytes.length);
    const head = Object.fromEntries(entries.map(({ name, value }) => [name, value]));
    if (stream.heads.push(head) === 1) this.options.onRequest?.(stream);
  }

  #takeSettings(payload) {
    for (let at = 0; at < payload.length; at += 6)
      for (const [name, id] of Object.entries(SETTINGS))
        if (id === payload.readUInt16BE(at)) this.theirs[name] = payload.readUInt32BE(at + 2);
    this.options.beforeAck?.();
    this.send(frame('SETTINGS', 0, '', ACK));
  }
}

/** Resolves once both sides have each other's settings. */
export async function frameClient(address, options = {}) {
  const socket = connect({ ...hostAndPort(address), allowHalfOpen: true, noDelay: true });
  onCleanup(() => socket.destroy());
  await once(socket, 'connect');
  const client = new RawPeer(socket, options);
  await client.sync();
  return client;
}

/** It answers nothing by itself. `next` gives each request's stream in turn. */
export async function frameServer(options = {}) {
  const [peers, requests] = [[], []];
  let [taken, arrival] = [0, gate()];
  const onRequest = (stream) => {
    requests.push(stream);
    arrival.open();
  };
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
    peers.push(new RawPeer(socket, { ...options, onRequest })),
  );
  const next = async () => {
    const index = taken++;
    while (index >= requests.length) await (arrival = gate()).opened;
    return requests[index];
  };
  return { ...(await serve(server)), peers, requests, next };
}

/** A sidecar on a fake clock, between a raw client and a raw backend that have these options. */
export async function betweenRawPeers(options = {}) {
  const { clock = new FakeClock(), limits = {}, limit, upstream } = options;
  const backend = await frameServer(options.backend);
  const orders = { servers: [backend.address], protocol: 'http2', load: false, ...upstream };
  const sidecar = await startSidecar({ upstreams: { orders }, limits }, { clock, limit });
  const client = await frameClient(sidecar.proxy, options.client);
  /** Starts a request, and gives its stream as the client and the backend each have it. */
  const open = async (fields = POST, from = client) => ({
    client: from.request(fields),
    backend: await backend.next(),
  });
  /** The same, once the answer has begun, so that a body can go either way. */
  const openBothWays = async (fields = POST, from = client) => {
    const call = await open(fields, from);
    call.backend.peer.send(headers(call.backend.id, OK));
    await from.until(() => call.client.heads[0]);
    return call;
  };
  return { ...sidecar, clock, client, backend, open, openBothWays };
}

export const SIDES = ['client', 'backend'];
export const otherThan = (side) => SIDES.find((each) => each !== side);
