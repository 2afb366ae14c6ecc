import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { connect, type AddressInfo, type Server } from 'node:net';
import { codeOf, messageOf, PlimsollError } from '../../support/errors.js';
import type { Log } from '../../support/runtime.js';
import { tcpAddress, type Address } from './address.js';

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'the port needs privileges; use one above 1023',
  EADDRNOTAVAIL: 'this machine has no such address',
};

const SOCKET_REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the file is in use, or is not a socket',
  EACCES: 'its folder is missing or cannot be written to',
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
  const { host, port, path } = address;
  try {
    if (path !== undefined) await removeIfStale(path);
    // Any user in the pod may connect, as on loopback; the socket's folder can narrow that.
    const where = path
      ? { path, readableAll: true, writableAll: true }
      : { host: host || undefined, port };
    server.listen({ ...where, backlog: BACKLOG });
    await once(server, 'listening');
  } catch (error) {
    throw cannotListen(address, setting, error);
  }
  server.on('error', (error) => log.error({ setting, reason: messageOf(error) }, 'cannot accept'));
  return path ? address : tcpAddress(host, (server.address() as AddressInfo).port);
}

export function cannotListen({ text, path }: Address, setting: string, error: unknown): Error {
  const reason = (path ? SOCKET_REASONS : REASONS)[codeOf(error) ?? ''] ?? messageOf(error);
  return new PlimsollError('LISTEN', `cannot listen on ${text} (${setting}): ${reason}`);
}

/** A process that was killed leaves its socket behind. Any other file, or a live socket, stays. */
async function removeIfStale(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const client = connect(path);
  try {
    await once(client, 'connect');
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') rmSync(path, { force: true });
  }
  client.destroy();
}
