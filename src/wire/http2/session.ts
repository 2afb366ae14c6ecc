// What both sides do for the whole life of a session.
import type { Http2Session } from 'node:http2';
import { Watchdog, type Clock } from '../../support/clock.js';
import type { Memory } from '../../support/memory.js';
import { SESSION_OPTIONS } from './streams.js';

/**
 * Calls `onIdle` each time the session has gone `idleMs` with no ping and no call of the result.
 * Node's own `setTimeout` leaves its timer running when a session closes, which holds the session
 * and its socket in memory for all that time.
 */
export function whenIdle(
  session: Http2Session,
  idleMs: number,
  clock: Clock,
  onIdle: () => void,
): () => void {
  const refresh = (): void => {
    if (!session.destroyed) watchdog.expectWithin(idleMs);
  };
  const watchdog = new Watchdog(clock, () => {
    refresh();
    onIdle();
  });
  session.on('ping', refresh).once('close', () => watchdog.stop());
  refresh();
  return refresh;
}

/** Keeps the window of every stream at what the budget allows. */
export function followWindow(session: Http2Session, memory: Memory): void {
  let toldBytes = SESSION_OPTIONS.settings.initialWindowSize;
  // Node breaks a session with many settings unacknowledged.
  let isAcknowledged = true;
  const tell = (): void => {
    if (toldBytes === memory.windowBytes || !isAcknowledged || session.destroyed) return;
    toldBytes = memory.windowBytes;
    isAcknowledged = false;
    session.settings({ initialWindowSize: toldBytes }, () => {
      isAcknowledged = true;
      tell();
    });
  };
  session.once('close', memory.watch(tell));
  tell();
}
