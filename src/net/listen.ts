import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { codeOf, messageOf, PlimsollError } from '../support/errors.js';
import type { Log } from '../support/runtime.js';
import { tcpAddress, type Address } from './address.js';

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'the port needs privileges; use one above 1023',
  EADDRNOTAVAIL: 'this machine has no such address',
};

/** The kernel lowers this to `somaxconn`; Node's own 511 drops connections in a burst. */
const BACKLOG = 4096;

/** Opens the port and gives the address that was bound. `setting` is named if that fails. */
export async function listen(
  server: Server,
  address: Address,
  setting: string,
  log: Log,
): Promise<Address> {
  try {
    server.listen({ host: address.host || undefined, port: address.port, backlog: BACKLOG });
    await once(server, 'listening');
  } catch (error) {
    const reason = REASONS[codeOf(error) ?? ''] ?? messageOf(error);
    throw new PlimsollError('LISTEN', `cannot listen on ${address.text} (${setting}): ${reason}`);
  }
  server.on('error', (error) => log.error({ setting, reason: messageOf(error) }, 'cannot accept'));
  return tcpAddress(address.host, (server.address() as AddressInfo).port);
}
