import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onCleanup } from './cleanup.js';
import { eventually } from './wait.js';

export function hostAndPort(address) {
  const [host, port] = address.split(':');
  return { host, port: Number(port) };
}

/** Begins a request, and leaves the body to the caller. `answer` gives the unread response. */
export function begin(address, options = {}) {
  const request = httpRequest({
    ...hostAndPort(address),
    agent: false,
    maxHeaderSize: 1 << 20,
    ...options,
  });
  request.on('error', () => undefined);
  onCleanup(() => request.destroy());
  const answer = once(request, 'response').then(([response]) => response);
  answer.catch(() => undefined);
  return { request, answer };
}

/** One whole HTTP/1.1 exchange. Rejects if the body is cut. */
export async function send(address, path = '/', { body, ...options } = {}) {
  const { request, answer } = begin(address, { path, ...options });
  request.end(body);
  const response = await answer;
  const bytes = await buffer(response);
  const { statusCode: status, headers, rawHeaders, trailers } = response;
  return { status, headers, rawHeaders, trailers, bytes, body: bytes.toString() };
}

/** Sends requests one after the other, and counts them by the body of the answer. */
export async function tally(address, count, path = '/') {
  const counts = {};
  for (let i = 0; i < count; i++) {
    const { body } = await send(address, path);
    counts[body] = (counts[body] ?? 0) + 1;
  }
  return counts;
}

/** A bare connection, with what it has received as one character a byte. */
export async function rawClient(address, first?) {
  const socket = connect({ ...hostAndPort(address), allowHalfOpen: true, noDelay: true });
  const client = {
    socket,
    text: '',
    error: undefined,
    write: (text) => socket.write(text, 'latin1'),
    receives: (wanted) => eventually(() => expect(client.text).toMatch(wanted)),
    /** Gives all that came before the other side closed. */
    closed: new Promise((resolve) => {
      socket.on('end', () => resolve(client.text)).on('close', () => resolve(client.text));
    }),
  };
  socket.on('data', (chunk) => (client.text += chunk.toString('latin1')));
  socket.on('error', (error) => (client.error = error));
  onCleanup(() => socket.destroy());
  await once(socket, 'connect');
  if (first) client.write(first);
  return client;
}

export function http2Client(address, { secure = false, ...options } = {}) {
  const session = connectHttp2(`${secure ? 'https' : 'http'}://${address}`, options);
  session.on('error', () => undefined);
  onCleanup(() => session.destroy());
  return session;
}

/** Reads a stream to its close. `reset` is the code of RST_STREAM, if there was an error. */
export function readStream(stream) {
  const result = { headers: undefined, trailers: undefined };
  const chunks = [];
  stream.on('response', (headers) => (result.headers = headers));
  stream.on('trailers', (trailers) => (result.trailers = trailers));
  stream.on('data', (chunk) => chunks.push(chunk)).on('error', () => undefined);
  return new Promise((resolve) => {
    stream.on('close', () => {
      const bytes = Buffer.concat(chunks);
      const status = result.headers?.[':status'];
      resolve({ ...result, status, bytes, body: bytes.toString(), reset: stream.rstCode });
    });
  });
}

export function send2(session, headers = {}, body?) {
  const stream = session.request(headers, { endStream: body === undefined });
  if (body !== undefined) stream.end(body);
  return readStream(stream);
}
