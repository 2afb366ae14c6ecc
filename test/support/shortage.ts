// Jest's workers cannot give up their own descriptors, so these fail as the system calls would.
import dgram from 'node:dgram';
import fs from 'node:fs/promises';
import net from 'node:net';
import { onCleanup } from './cleanup.js';

const errorOf = (code) => Object.assign(new Error(code), { code });

function replace(owner, name, stand) {
  const spy = jest.spyOn(owner, name).mockImplementation(stand);
  onCleanup(() => spy.mockRestore());
}

/** Until the test ends, no socket can be opened. */
export function refuseSockets(code = 'EMFILE') {
  replace(net.Socket.prototype, 'connect', function () {
    process.nextTick(() => this.destroy(errorOf(code)));
    return Object.assign(this, { connecting: true });
  });
  replace(dgram.Socket.prototype, 'connect', function () {
    process.nextTick(() => this.emit('error', errorOf(code)));
  });
}

/** Until the test ends, no file can be read. */
export function refuseFiles(code = 'EMFILE') {
  replace(fs, 'readFile', () => Promise.reject(errorOf(code)));
}
