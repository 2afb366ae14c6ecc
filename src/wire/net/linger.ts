import type { Socket } from 'node:net';

// A closing connection goes on reading for a while. Once it is closed, any byte from its peer draws a
// reset, which drops what the kernel has yet to deliver. Node cannot see how much that is, so the
// time goes by what was written in all, at the pace of a slow link.
const LEAST_MS = 1000;
const MOST_MS = 10_000;
const BYTES_PER_MS = 100;

/** For a socket whose own half has ended: gives the peer a moment to end the other. */
export function closeSoon(socket: Socket): void {
  if (socket.destroyed) return;
  const waitMs = Math.min(MOST_MS, LEAST_MS + socket.bytesWritten / BYTES_PER_MS);
  const timer = setTimeout(() => socket.destroy(), waitMs);
  socket.once('close', () => clearTimeout(timer));
}

/** Ends a connection whose peer may still be sending. */
export function linger(socket: Socket): void {
  socket.end(() => closeSoon(socket)).resume();
}
