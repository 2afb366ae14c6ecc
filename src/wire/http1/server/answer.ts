// The head of an answer, as a client of HTTP/1.1 or 1.0 can take it.
import type { Socket } from 'node:net';
import type { Clock } from '../../../support/clock.js';
import type { IncomingRequest } from '../../http/caller.js';
import { currentDate } from '../../http/date.js';
import { fieldValue } from '../../http/fields.js';
import type { ResponseHead } from '../../http/message.js';
import { renderRefusal, type Refusal } from '../../http/refusal.js';
import { linger } from '../../net/linger.js';
import { fieldLines, statusLine } from '../codec/encoder.js';
import { declaredLength, type Framing } from '../codec/head.js';

export const CLOSE = 'Connection: close\r\n';

/** For an answer that has a body. */
export function responseFraming(
  { fields, final }: ResponseHead,
  { version }: IncomingRequest,
): Framing {
  const length = declaredLength(fields) ?? (final ? 0 : undefined);
  if (version !== '1.1') return length ?? 'close';
  // HTTP/2 can have both a length and trailers; here, trailers need chunks.
  return length === undefined || fieldValue(fields, 'trailer') ? 'chunked' : length;
}

/** `persistence` is the `Connection` and `Keep-Alive` header lines. */
export function finalHead(
  { status, reason, fields }: ResponseHead,
  framing: Framing | undefined,
  persistence: string,
): string {
  const dated = fieldValue(fields, 'date') === undefined ? `Date: ${currentDate()}\r\n` : '';
  return `${statusLine(status, reason)}${fieldLines(fields, framing)}${dated}${persistence}\r\n`;
}

/** For a 1xx, and for the answer that opens a tunnel. */
export function bareHead({ status, reason, fields }: ResponseHead): string {
  return `${statusLine(status, reason)}${fieldLines(fields)}\r\n`;
}

/** Sends a refusal on a socket that has no `Caller`, and closes the socket. */
export function refuseConnection(socket: Socket, refusal: Refusal, clock: Clock): void {
  if (!socket.writable) return void socket.destroy();
  const { fields, body } = renderRefusal(refusal);
  const head = finalHead({ status: refusal.status, fields }, body.length, CLOSE);
  socket.write(head + body.toString('latin1'), 'latin1');
  linger(socket, clock);
}
