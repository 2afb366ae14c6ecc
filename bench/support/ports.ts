import { once } from 'node:events';
import { connect, createServer, type Server } from 'node:net';
import { codeOf } from '../../src/support/errors.js';

export const HOST = '127.0.0.1';

// Below the ephemeral range, so no outgoing connection or listener on port 0 can take one.
// Above 10080, the last of the ports to which `fetch` and browsers refuse to connect.
const FIRST = 10_096;
const END = 32_768;
const BLOCK = 32;

const unused = unusedPorts();

/** Ports for a program that cannot take port 0. */
export async function freePorts(count: number): Promise<number[]> {
  const ports: number[] = [];
  while (ports.length < count) ports.push((await unused.next()).value);
  return ports;
}

export async function accepts(port: number): Promise<boolean> {
  const socket = connect(port, HOST);
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

async function* unusedPorts(): AsyncGenerator<number, never> {
  for (let block = FIRST; block + BLOCK <= END; block += BLOCK) {
    // Holding a block's first port keeps tests and other runs out of it.
    if (!(await bind(block))) continue;
    for (let port = block + 1; port < block + BLOCK; port++) {
      const server = await bind(port);
      if (!server) continue;
      await once(server.close(), 'close');
      yield port;
    }
  }
  throw new Error(`no port is free from ${FIRST} to ${END - 1}`);
}

async function bind(port: number): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(port, HOST), 'listening');
    return server;
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}
