// OpenSSL's state is the one large part of a connection's memory that V8 is not told of.
import type { Socket } from 'node:net';

/** Measured on an idle connection, with Node 24. */
const BYTES_EACH = 36 * 1024;

let open = 0;

export function countTls(socket: Socket): void {
  open++;
  socket.once('close', () => open--);
}

export function tlsBytes(): number {
  return open * BYTES_EACH;
}
