import type { Socket } from 'node:net';
import type { Clock } from '../../support/clock.js';

// A closing connection goes on reading for a while. Once it is closed, any byte from its peer draws a
// reset, which drops what the kernel has yet to deliver. Node cannot see how much that is, so the
// time goes by what was written in all, at the pace of a slow link.
const LEAST_MS = 1000;
const MOST_MS = 10_000;
const BYTES_PER_MS = 100;

/** For a socket whose own half has ended: gives the peer a moment to end the other. */
export function closeSoon(socket: Socket, clock: Clock): void {
  if (socket.destroyed) return;
  const waitMs = Math.min(MOST_MS, LEAST_MS + socket.bytesWritten / BYTES_PER_MS);
  const timer = clock.after(waitMs, () => socket.destroy());
  socket.once('close', () => timer.cancel());
}

/** Ends a connection whose peer may still be sending. */
export function linger(socket: Socket, clock: Clock): void {
  socket.end(() => closeSoon(socket, clock)).resume();
}
