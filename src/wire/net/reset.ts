// TCP resets: the only way to say, or to learn, that a stream with no framing was cut.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { codeOf } from '../../support/errors.js';
import { countTls } from '../../support/tls-memory.js';

const NOTHING = Buffer.alloc(0);

/** The TCP connection under each TLS one. */
const carriers = new WeakMap<Duplex, Socket>();

export function runsOver(secure: Socket, carrier: Socket): void {
  carriers.set(secure, carrier);
  countTls(secure);
}

/**
 * Runs `next` once OpenSSL has returned. Node tells of a handshake's end from within it, and to
 * `sever` the connection there frees what OpenSSL is still using, which ends the process.
 */
export function afterHandshake(next: () => void): void {
  setImmediate(next);
}

/**
 * For a socket that has just ended, and whose `remoteAddress` nothing has read. A reset that arrives
 * together with data is reported as a clean end, but a socket that was reset has no peer any more.
 */
export function wasReset(socket: Socket): boolean {
  // A Unix socket never has a peer's address to lose.
  return socket.localPort !== undefined && socket.remoteAddress === undefined;
}

/** Finds out whether a socket that is not being read has been reset, which only a write can. It then closes. */
export function probe(socket: Socket): void {
  if (socket.writable && socket.writableLength === 0) socket.write(NOTHING);
}

type Written = (error?: Error | null) => void;

/**
 * A server may answer and close in the middle of an upload. The write that then fails would destroy
 * the socket with the answer unread; this lets reading find out how the connection ended. It wraps the
 * two methods through which `node:stream` lets any stream say how a write went.
 */
export function keepReadingAfterReset(socket: Socket): void {
  const forgive =
    (done: Written): Written =>
    (error) => {
      const code = codeOf(error);
      done(code === 'EPIPE' || code === 'ECONNRESET' ? null : error);
    };
  const write = socket._write.bind(socket);
  const writev = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, forgive(done));
  if (writev) socket._writev = (chunks, done) => writev(chunks, forgive(done));
}

/** Closes a connection so that its peer sees an error, and not an end. With TLS, pass the TLS socket. */
export function sever(connection: Duplex): void {
  if (connection.destroyed) return;
  const tcp = carriers.get(connection) ?? connection;
  // A reset of a socket whose orderly end is under way never completes, and Node then cannot exit.
  if (tcp instanceof Socket && !connection.writableEnded) {
    try {
      tcp.resetAndDestroy();
    } catch {
      // Not TCP after all; closing is all there is.
    }
  }
  connection.destroy(new Error('severed'));
}
