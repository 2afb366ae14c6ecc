import { readFile } from 'node:fs/promises';
import type { Signal } from './signal.js';

const ESTABLISHED = '01';
const LISTEN = '0A';

/** Connections to the app's ports: those that it has accepted, and those in its accept queue. */
export function socketsSignal(isAppPort: (port: number) => boolean, root = ''): Signal {
  return {
    async read() {
      const tables = await Promise.all([
        readFile(`${root}/proc/net/tcp`, 'latin1'),
        readFile(`${root}/proc/net/tcp6`, 'latin1').catch(() => ''),
      ]);
      const rows = tables
        .join('')
        .split('\n')
        .map(rowOf)
        .filter(({ port }) => isAppPort(port));
      const listening = rows.filter(({ state }) => state === LISTEN);
      if (listening.length === 0) throw new Error("nothing listens on the app's ports");
      const ports = new Set(listening.map(({ port }) => port));
      // A connection that is still in the queue has a row too, but no inode yet.
      const accepted = rows.filter(
        ({ state, port, inode }) => state === ESTABLISHED && inode !== '0' && ports.has(port),
      );
      return listening.reduce((sum, { queued }) => sum + queued, accepted.length);
    },
  };
}

function rowOf(line: string): { port: number; state?: string; queued: number; inode?: string } {
  const [, local = '', , state, queues = '', , , , , inode] = line.trim().split(/\s+/);
  const afterColon = (pair: string): number => parseInt(pair.split(':')[1] ?? '', 16);
  return { port: afterColon(local), state, queued: afterColon(queues), inode };
}
