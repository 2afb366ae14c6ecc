import type { Socket } from 'node:net';
import type { Clock } from '../../support/clock.js';

// Lingering close. Once a socket is closed, any byte from its peer triggers a reset, which drops data
// that the kernel has not delivered yet. So a closing connection keeps reading for a while. Node cannot
// see how much is undelivered, so the wait is the time a slow link needs for all that was written.
const MIN_WAIT_MS = 1000;
const MAX_WAIT_MS = 10_000;
const BYTES_PER_MS = 100;

/** For a socket whose write side has ended: gives the peer a moment to close, then destroys it. */
export function closeSoon(socket: Socket, clock: Clock): void {
  if (socket.destroyed) return;
  const waitMs = Math.min(MAX_WAIT_MS, MIN_WAIT_MS + socket.bytesWritten / BYTES_PER_MS);
  const timer = clock.after(waitMs, () => socket.destroy());
  socket.once('close', () => timer.cancel());
}

/** Ends a connection whose peer may still be sending. */
export function linger(socket: Socket, clock: Clock): void {
  socket.end(() => closeSoon(socket, clock)).resume();
}
