import { readFile } from 'node:fs/promises';
import type { Signal } from './signal.js';

const STATES: Readonly<Record<string, TcpRow['state']>> = { '01': 'established', '0A': 'listen' };
/** 127.0.0.0/8, also mapped into IPv6, and ::1, as the kernel of a little-endian machine writes them. */
const LOOPBACK = /^((0{16}FFFF0000)?\w{6}7F|0{24}01000000):/;

/** One TCP socket of this network namespace, by its local end. */
export interface TcpRow {
  readonly port: number;
  readonly isLoopback: boolean;
  readonly state: 'established' | 'listen' | undefined;
  readonly queued: number;
  readonly inode: string | undefined;
}

export async function readTcpTable(root = ''): Promise<TcpRow[]> {
  const tables = await Promise.all([
    readFile(`${root}/proc/net/tcp`, 'latin1'),
    readFile(`${root}/proc/net/tcp6`, 'latin1').catch(() => ''),
  ]);
  return tables.join('').split('\n').map(rowOf);
}

/** Connections to the app's ports: those that it has accepted, and those in its accept queue. */
export function socketsSignal(isAppPort: (port: number) => boolean, root = ''): Signal {
  return {
    async read() {
      const rows = (await readTcpTable(root)).filter(({ port }) => isAppPort(port));
      const listening = rows.filter(({ state }) => state === 'listen');
      if (listening.length === 0) throw new Error("nothing listens on the app's ports");
      const ports = new Set(listening.map(({ port }) => port));
      // A connection that is still in the queue has a row too, but no inode yet.
      const accepted = rows.filter(
        ({ state, port, inode }) => state === 'established' && inode !== '0' && ports.has(port),
      );
      return listening.reduce((sum, { queued }) => sum + queued, accepted.length);
    },
  };
}

function rowOf(line: string): TcpRow {
  const [, local = '', , state = '', queues = '', , , , , inode] = line.trim().split(/\s+/);
  const afterColon = (pair: string): number => parseInt(pair.split(':')[1] ?? '', 16);
  const [port, queued] = [afterColon(local), afterColon(queues)];
  return { port, isLoopback: LOOPBACK.test(local), state: STATES[state], queued, inode };
}
