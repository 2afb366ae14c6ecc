import type { Socket } from 'node:net';

const NOTHING = Buffer.alloc(0);

/**
 * TCP cannot tell a client that has left from one that has only finished sending. A FIN in mid-answer
 * is taken for the first; after an earlier one, the answer has `graceMs` to begin. `stateOf` tells
 * how far the answer is, and gives nothing once none is owed.
 */
export function watchHalfClose(
  socket: Socket,
  graceMs: number,
  stateOf: () => string | undefined,
): void {
  if (stateOf() === 'answering') return void socket.destroy();
  // A client that has left answers with a reset, which only a write can discover by now.
  const probe = (): boolean => socket.writable && socket.write(NOTHING);
  const timer = setInterval(() => {
    const state = stateOf();
    if (state === undefined) clearInterval(timer);
    else if (state === 'asking') socket.destroy();
    else probe();
  }, graceMs);
  socket.once('close', () => clearInterval(timer));
  probe();
}
