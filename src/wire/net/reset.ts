// TCP resets: the only way to signal, or to detect, that a stream with no framing was truncated.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { codeOf } from '../../support/errors.js';
import { countTls } from '../../support/tls-memory.js';

const NOTHING = Buffer.alloc(0);

/** The TCP connection under each TLS one. */
const tcpSockets = new WeakMap<Duplex, Socket>();

export function registerTlsSocket(secure: Socket, tcp: Socket): void {
  tcpSockets.set(secure, tcp);
  countTls(secure);
}

/**
 * Runs `next` once OpenSSL has returned. Node emits the end of a handshake from inside OpenSSL, and
 * calling `sever` there frees memory that OpenSSL is still using, which crashes the process.
 */
export function afterHandshake(next: () => void): void {
  setImmediate(next);
}

/**
 * Whether a socket that has just ended was reset. Nothing may have read its `remoteAddress` yet. A
 * reset that arrives together with data is reported as a clean end, but a reset socket has no peer
 * address.
 */
export function wasReset(socket: Socket): boolean {
  // A Unix socket never has a peer's address to lose.
  return socket.localPort !== undefined && socket.remoteAddress === undefined;
}

/** Detects a reset on a socket that is not being read, which takes an empty write. If it was reset, it closes. */
export function probeForReset(socket: Socket): void {
  if (socket.writable && socket.writableLength === 0) socket.write(NOTHING);
}

type Written = (error?: Error | null) => void;

/**
 * A server may respond and close in the middle of an upload. The next write then fails, which would
 * destroy the socket with the response unread. This ignores such write errors, so that reading finds
 * out how the connection ended. It wraps `_write` and `_writev`, through which every stream reports a
 * write's result.
 */
export function keepReadingAfterReset(socket: Socket): void {
  const ignoreReset =
    (done: Written): Written =>
    (error) => {
      const code = codeOf(error);
      done(code === 'EPIPE' || code === 'ECONNRESET' ? null : error);
    };
  const write = socket._write.bind(socket);
  const writev = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, ignoreReset(done));
  if (writev) socket._writev = (chunks, done) => writev(chunks, ignoreReset(done));
}

/** Closes a connection so that its peer sees an error, and not an end. With TLS, pass the TLS socket. */
export function resetConnection(connection: Duplex): void {
  if (connection.destroyed) return;
  const tcp = tcpSockets.get(connection) ?? connection;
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
