// TCP resets: the only way to say, or to learn, that a stream with no framing was cut.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { codeOf } from '../../support/errors.js';

const reset = new WeakSet<Socket>();

/** Makes `wasReset` work for this socket. Nothing may read its `remoteAddress` before it ends. */
export function watchForReset(socket: Socket): void {
  socket.prependOnceListener('error', () => reset.add(socket));
  // A Unix socket never has a peer's address to lose.
  if (socket.localPort === undefined) return;
  socket.prependOnceListener('end', () => {
    // A reset that arrives together with data is reported as a clean end. The kernel knows better:
    // a socket that was reset has no peer any more.
    if (socket.remoteAddress === undefined) reset.add(socket);
  });
}

export function wasReset(socket: Socket): boolean {
  return reset.has(socket);
}

type Written = (error?: Error | null) => void;

/**
 * A server may answer and close in the middle of an upload. The write that then fails would destroy
 * the socket with the answer unread; this lets reading find out how the connection ended.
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

/** The connection that TLS runs over; for any other, itself. */
export function underlying(connection: Duplex): Duplex {
  return 'encrypted' in connection
    ? ((connection as { _parent?: Socket })._parent ?? connection)
    : connection;
}

/** Closes a connection so that its peer sees an error, and not an end. With TLS, pass the TLS socket. */
export function sever(connection: Duplex): void {
  if (connection.destroyed) return;
  const tcp = underlying(connection);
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
