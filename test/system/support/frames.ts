import { connect, createServer } from 'node:net';
import { hostAndPort } from '../../support/clients.js';
import { serve } from '../../support/servers.js';

const PREFACE_BYTES = 24;
const HEAD_BYTES = 9;
const TYPES =
  'DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE CONTINUATION'.split(
    ' ',
  );
const ACK = 1;

/**
 * Passes plain HTTP/2 on to `address` unchanged, and counts each side's frames by their type.
 * The answer to a PING counts as `PONG`.
 */
export async function countFrames(address) {
  const [fromClient, fromServer] = [noFrames(), noFrames()];
  const relay = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const server = connect({ ...hostAndPort(address), noDelay: true, allowHalfOpen: true });
    server.on('error', () => client.destroy());
    client.on('close', () => server.destroy());
    client.on('data', counter(fromClient, PREFACE_BYTES)).pipe(server);
    server.on('data', counter(fromServer, 0)).pipe(client);
  });
  return { ...(await serve(relay)), fromClient, fromServer };
}

const noFrames = () => Object.fromEntries([...TYPES, 'PONG'].map((type) => [type, 0]));

function counter(counts, skip) {
  let rest = Buffer.alloc(0);
  return (chunk) => {
    const bytes = Buffer.concat([rest, chunk]);
    let at = skip;
    for (; at + HEAD_BYTES <= bytes.length; at += HEAD_BYTES + bytes.readUIntBE(at, 3)) {
      const type = TYPES[bytes[at + 3]];
      if (type) counts[type === 'PING' && bytes[at + 4] & ACK ? 'PONG' : type]++;
    }
    rest = bytes.subarray(at);
    skip = Math.max(0, at - bytes.length);
  };
}
