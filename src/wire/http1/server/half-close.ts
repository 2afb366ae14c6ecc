import type { Socket } from 'node:net';
import type { Clock } from '../../../support/clock.js';
import { probeForReset } from '../../net/reset.js';

/**
 * TCP cannot tell a client that has gone from one that has only half-closed. A FIN during the response
 * is taken as gone; after an earlier FIN, the response has `graceMs` to start. `stateOf` returns the
 * response's state, or undefined once none is pending.
 */
export function watchHalfClose(
  socket: Socket,
  graceMs: number,
  clock: Clock,
  stateOf: () => string | undefined,
): void {
  if (stateOf() === 'answering') return void socket.destroy();
  const poll = (): void => {
    const state = stateOf();
    if (state === undefined) return;
    if (state === 'unanswered') return void socket.destroy();
    probeForReset(socket);
    timer = clock.after(graceMs, poll);
  };
  let timer = clock.after(graceMs, poll);
  socket.once('close', () => timer.cancel());
  probeForReset(socket);
}
