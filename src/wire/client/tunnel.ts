import { NO_FIELDS } from '../http/fields.js';
import type { Address } from '../net/address.js';
import type { Dialer } from '../net/dialer.js';
import { connectFailure } from '../net/failure.js';
import type { Call, Receiver } from '../http/transport.js';

/** Serves CONNECT: the response is just a raw connection to the backend. */
export function openTunnel(address: Address, dialer: Dialer, receiver: Receiver): Call {
  const cancelled = new AbortController();
  const { signal } = cancelled;
  dialer.dial(address, signal).then(
    (socket) => {
      if (signal.aborted) socket.destroy();
      else receiver.onTunnel({ status: 200, fields: NO_FIELDS }, socket);
    },
    (error: unknown) => {
      if (!signal.aborted) receiver.onFailure(connectFailure(error));
    },
  );
  return { resume: () => undefined, cancel: () => cancelled.abort() };
}
