// Node's own parser, reached through its server and client on a stream in memory.
import { createServer, request } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';

const newStream = () => new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });

/** Gives a function that tells what was read, once the message is whole. */
function follow(message) {
  let body = '';
  message.on('data', (chunk) => (body += chunk.toString('latin1'))).on('error', () => undefined);
  return () => {
    const { httpVersion: version, rawHeaders: fields, rawTrailers: trailers } = message;
    const start = message.statusCode
      ? { status: message.statusCode }
      : { method: message.method, target: message.url };
    return message.complete ? { ...start, version, fields, body, trailers } : undefined;
  };
}

export async function nodeRequests(text) {
  const [stream, followed] = [newStream(), []];
  const server = createServer({ requireHostHeader: false }, (each) => followed.push(follow(each)));
  server.on('clientError', () => undefined).emit('connection', stream);
  stream.push(text, 'latin1');
  await turn();
  const messages = followed.map((result) => result()).filter(Boolean);
  stream.destroy();
  return messages;
}

/** Nothing if Node finds no whole answer in the first `length` bytes, or the end of the stream. */
export async function nodeAnswer(method, text, length) {
  const stream = newStream();
  let result;
  request({ method, createConnection: () => stream })
    .on('response', (message) => (result = follow(message)))
    .on('error', () => undefined)
    .end();
  await turn();
  stream.push(text.slice(0, length), 'latin1');
  await turn();
  if (length === text.length) stream.push(null);
  await turn();
  const message = result?.();
  stream.destroy();
  return message;
}
