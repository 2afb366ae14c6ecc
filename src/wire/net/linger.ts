import type { Duplex } from 'node:stream';

/** How long a closing connection goes on reading, so that a reset cannot overtake its last bytes. */
const LINGER_MS = 1000;

/** For a socket whose own half has ended: gives the peer a moment to end the other. */
export function closeSoon(socket: Duplex): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER_MS);
  socket.once('close', () => clearTimeout(timer));
}

/** Ends a connection whose peer may still be sending. */
export function linger(socket: Duplex): void {
  socket.end(() => closeSoon(socket)).resume();
}
