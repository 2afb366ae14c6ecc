import { METHODS } from 'node:http';
import { Duplex } from 'node:stream';

const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]{1,64}) [!-~]/;
/** The parser reads the framing of any request from its fields, so any method could stand in. */
const STAND_IN = 'POST';

export interface Disguised {
  readonly method: string;
  /** The connection from the start of that request, with a method that Node knows. */
  readonly stream: Duplex;
}

/**
 * Node's parser knows a fixed list of methods, and HTTP allows any. Given the packet that it choked
 * on, this takes the socket from it if the only fault was an unknown method.
 */
export function disguiseMethod(socket: Duplex, packet: Buffer): Disguised | undefined {
  const [, method] = REQUEST_LINE.exec(packet.toString('latin1', 0, 66)) ?? [];
  // Node's client would change a method's case, and methods are case-sensitive.
  if (!method || METHODS.includes(method) || /[a-z]/.test(method)) return undefined;

  const stream = new Duplex({
    read: () => void socket.resume(),
    write: (chunk: Buffer, _encoding, done) => void socket.write(chunk, done),
    final: (done) => void socket.end(done),
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  stream.push(Buffer.concat([Buffer.from(STAND_IN), packet.subarray(method.length)]));
  socket.removeAllListeners('data').removeAllListeners('end').removeAllListeners('timeout');
  socket.on('data', (chunk: Buffer) => stream.push(chunk) || socket.pause());
  socket.on('end', () => stream.push(null));
  socket.on('close', () => stream.destroy());
  return { method, stream };
}
