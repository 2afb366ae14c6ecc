import type { Socket } from 'node:net';
import type { Address } from '../wire/net/address.js';
import type { Dialer } from '../wire/net/dialer.js';
import { connectFailure } from '../wire/net/failure.js';

const MAX_REPLY_BYTES = 64 * 1024;

/** Connects, runs `talk`, and frees the socket however that ends. */
export async function withConnection<T>(
  address: Address,
  dialer: Dialer,
  signal: AbortSignal,
  talk: (socket: Socket) => Promise<T> | T,
): Promise<T> {
  const socket = await dialer.dial(address, signal);
  const free = (): void => void socket.destroy();
  signal.addEventListener('abort', free);
  try {
    signal.throwIfAborted();
    return await talk(socket);
  } finally {
    signal.removeEventListener('abort', free);
    free();
  }
}

/** Reads until `enough` accepts all that has come. Gives nothing if the reply ends first, or is over 64 KiB. */
export async function readUntil(
  socket: Socket,
  enough: (reply: string) => boolean,
): Promise<string | undefined> {
  let reply = Buffer.alloc(0);
  try {
    for await (const chunk of socket) {
      const size = Math.min(reply.length + (chunk as Buffer).length, MAX_REPLY_BYTES);
      reply = Buffer.concat([reply, chunk as Buffer], size);
      if (enough(reply.toString())) return reply.toString();
      if (size === MAX_REPLY_BYTES) break;
    }
  } catch (error) {
    throw connectFailure(error);
  }
  return undefined;
}

/** Waits until `enough` accepts the bytes received so far, and leaves them unread. The socket is then paused. */
export function peek(socket: Socket, enough: (bytes: Buffer) => boolean): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    const onClose = (): void =>
      reject(socket.errored ?? new Error('the connection was closed before the login'));
    const onData = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      if (!enough(bytes) && bytes.length < MAX_REPLY_BYTES) return;
      socket.off('data', onData).off('close', onClose).pause().unshift(bytes);
      resolve(bytes);
    };
    socket.on('data', onData).on('close', onClose);
  });
}
