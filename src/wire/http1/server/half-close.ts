import type { Socket } from 'node:net';
import type { Clock } from '../../../support/clock.js';
import { probe } from '../../net/reset.js';

/**
 * TCP cannot tell a client that has left from one that has only finished sending. A FIN in mid-answer
 * is taken for the first; after an earlier one, the answer has `graceMs` to begin. `stateOf` tells
 * how far the answer is, and gives nothing once none is owed.
 */
export function watchHalfClose(
  socket: Socket,
  graceMs: number,
  clock: Clock,
  stateOf: () => string | undefined,
): void {
  if (stateOf() === 'answering') return void socket.destroy();
  const look = (): void => {
    const state = stateOf();
    if (state === undefined) return;
    if (state === 'asking') return void socket.destroy();
    probe(socket);
    timer = clock.after(graceMs, look);
  };
  let timer = clock.after(graceMs, look);
  socket.once('close', () => timer.cancel());
  probe(socket);
}
