import { METHODS } from 'node:http';
import { Duplex } from 'node:stream';
import { sever } from '../../net/reset.js';

const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]{1,64}) ([!-~\x80-\xff]+)(?= HTTP\/1)/;

export interface RequestLine {
  readonly method: string;
  readonly target: string;
}

export interface Disguised extends RequestLine {
  /** The connection from the start of that request, with a request line that Node accepts. */
  readonly stream: Duplex;
}

/**
 * Node's parser knows a fixed list of methods, where HTTP allows any, and refuses the raw UTF-8 that
 * some clients put in a target. Given the packet that it choked on, this takes the socket from it if
 * the fault was one of those.
 */
export function disguiseRequestLine(socket: Duplex, packet: Buffer): Disguised | undefined {
  const [line = '', method = '', target = ''] = REQUEST_LINE.exec(packet.toString('latin1')) ?? [];
  const known = METHODS.includes(method);
  // Node's client would change a method's case, and methods are case-sensitive.
  if (!line || /[a-z]/.test(method) || (known && !/[\x80-\xff]/.test(target))) return undefined;
  // The framing of a request is in its fields, so any method can stand in.
  const standIn = Buffer.from(`${known ? method : 'POST'} /`);

  const stream = new Duplex({
    read: () => void socket.resume(),
    write: (chunk: Buffer, _encoding, done) => void socket.write(chunk, done),
    final: (done) => void socket.end(done),
    destroy(error, done) {
      if (error) sever(socket);
      else socket.destroy();
      done(error);
    },
  });
  stream.push(Buffer.concat([standIn, packet.subarray(line.length)]));
  socket.removeAllListeners('data').removeAllListeners('end').removeAllListeners('timeout');
  socket.on('data', (chunk: Buffer) => stream.push(chunk) || socket.pause());
  socket.on('end', () => stream.push(null));
  socket.on('close', () => stream.destroy());
  return { method, target, stream };
}
