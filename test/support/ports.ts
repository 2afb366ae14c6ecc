import { once } from 'node:events';
import { createServer } from 'node:net';

// Below the ephemeral range, so no outgoing connection or listener on port 0 can take one.
const FIRST = 10_000;
const END = 32_768;
const BLOCK = 32;

const ports = unusedPorts();

/** A port for a program that cannot take port 0. No other running test is given the same one. */
export async function freePort() {
  const { value, done } = await ports.next();
  if (done) throw new Error(`no port is free from ${FIRST} to ${END - 1}`);
  return value;
}

async function* unusedPorts() {
  for (let block = FIRST; block + BLOCK <= END; block += BLOCK) {
    // Holding a block's first port until the process ends keeps other workers and runs out of it.
    if (!(await bind(block))) continue;
    for (let port = block + 1; port < block + BLOCK; port++) {
      const server = await bind(port);
      if (!server) continue;
      await once(server.close(), 'close');
      yield port;
    }
  }
}

async function bind(port) {
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return server;
  } catch (error) {
    if (error.code !== 'EADDRINUSE') throw error;
  }
}
