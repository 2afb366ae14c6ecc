import { connect, constants, type ClientHttp2Session } from 'node:http2';
import { HOST } from '../../support/ports.js';
import { DEADLINE_MS } from '../scenarios.js';
import type { Client } from './client.js';

const HEADERS = {
  ':method': 'POST',
  ':path': '/bench.Pod/Work',
  'content-type': 'application/grpc',
  te: 'trailers',
  'grpc-timeout': `${DEADLINE_MS}m`,
};
/** Of a message: a flag and a length. */
const PREFIX_BYTES = 5;

/** Unary calls, on one connection to each port. grpc-js would take CPU that the contenders need. */
export function grpcClient(): Client {
  const sessions = new Map<number, ClientHttp2Session>();
  const sessionTo = (port: number): ClientHttp2Session => {
    const known = sessions.get(port);
    if (known && !known.closed && !known.destroyed) return known;
    // Its calls fail with it, and the next one connects again.
    const session = connect(`http://${HOST}:${port}`).on('error', () => undefined);
    sessions.set(port, session);
    return session;
  };
  return {
    send(port, workMs, done) {
      const stream = sessionTo(port).request(HEADERS);
      stream.on('trailers', (trailers) => done(trailers['grpc-status'] === '0'));
      stream.on('error', () => done(false)).on('close', () => done(false));
      stream.resume().end(message(workMs.toFixed(3)));
      return () => stream.close(constants.NGHTTP2_CANCEL);
    },
    close: () => sessions.forEach((session) => session.destroy()),
  };
}

function message(text: string): Buffer {
  const bytes = Buffer.alloc(PREFIX_BYTES + text.length);
  bytes.writeUInt32BE(text.length, 1);
  bytes.write(text, PREFIX_BYTES);
  return bytes;
}
