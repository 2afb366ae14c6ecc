import type { Http2Session } from 'node:http2';

/**
 * Calls `onIdle` each time the session has gone `idleMs` with no ping and no `refresh` of the result.
 * Node's own `setTimeout` leaves its timer running when a session closes, which holds the session
 * and its socket in memory for all that time.
 */
export function whenIdle(
  session: Http2Session,
  idleMs: number,
  onIdle: () => void,
): Pick<NodeJS.Timeout, 'refresh'> {
  const timer = setInterval(onIdle, idleMs).unref();
  session.on('ping', () => timer.refresh());
  session.once('close', () => clearInterval(timer));
  return timer;
}
