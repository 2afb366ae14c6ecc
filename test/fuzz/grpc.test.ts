import fc from 'fast-check';
import { Download } from '../../src/traffic/exchange/download.js';
import { contextOf, recordingClient } from '../support/context.js';
import { holds } from './support.js';

const message = fc
  .uint8Array({ maxLength: 20 })
  .map((bytes) => Buffer.from([0, 0, 0, 0, bytes.length, ...bytes]));
const cuts = fc.array(fc.nat());

function answering(allowedBytes) {
  const client = recordingClient();
  const context = contextOf(client);
  const { memory } = context.resources;
  memory.messages.maxBytes = allowedBytes;
  const download = new Download(client, context, { holdsMessages: true });
  download.respond({ status: 200 });
  return { download, client, memory };
}

/** Gives what had passed after each piece, with how much had come by then. */
function passing(bytes, places, { download, client }) {
  let from = 0;
  const ends = [...places.map((place) => place % (bytes.length + 1)), bytes.length];
  return ends
    .sort((a, b) => a - b)
    .map((to) => {
      download.write(bytes.subarray(from, to));
      return { come: (from = to), passed: client.received() };
    });
}

holds(
  'each message passes as soon as it is whole, and no sooner',
  [fc.array(message), cuts],
  (some, places) => {
    const bytes = Buffer.concat(some);
    const ends = some.map((_, i) => Buffer.concat(some.slice(0, i + 1)).length);
    for (const { come, passed } of passing(bytes, places, answering(1 << 20)))
      expect(passed).toEqual(bytes.subarray(0, ends.findLast((end) => end <= come) ?? 0));
  },
);

holds(
  'no byte is lost or changed, whatever they are and however little may be held',
  [fc.array(fc.oneof(message, fc.uint8Array({ max: 2 }))), cuts, fc.nat(600)],
  (some, places, allowed) => {
    const [bytes, it] = [Buffer.concat(some), answering(allowed)];
    passing(bytes, places, it);
    it.download.end([]);
    expect(it.client.received()).toEqual(bytes);
    expect(it.memory.heldBytes).toBe(0);
  },
);
