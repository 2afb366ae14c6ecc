import fc from 'fast-check';
import { ByteAllowance } from '../../src/support/byte-allowance.js';
import { WholeMessages } from '../../src/traffic/exchange/whole-messages.js';
import { holds } from './support.js';

const message = fc
  .uint8Array({ maxLength: 20 })
  .map((bytes) => Buffer.from([0, 0, 0, 0, bytes.length, ...bytes]));
const cuts = fc.array(fc.nat());

/** Gives what had passed after each piece, with how much had come by then. */
function passing(bytes, places, messages) {
  let [from, passed] = [0, Buffer.alloc(0)];
  const ends = [...places.map((place) => place % (bytes.length + 1)), bytes.length];
  return ends
    .sort((a, b) => a - b)
    .map((to) => {
      passed = Buffer.concat([passed, messages.pass(bytes.subarray(from, to))]);
      return { come: (from = to), passed };
    });
}

holds(
  'each message passes as soon as it is whole, and no sooner',
  [fc.array(message), cuts],
  (some, places) => {
    const bytes = Buffer.concat(some);
    const ends = some.map((_, i) => Buffer.concat(some.slice(0, i + 1)).length);
    for (const { come, passed } of passing(bytes, places, new WholeMessages(new ByteAllowance(25))))
      expect(passed).toEqual(bytes.subarray(0, ends.findLast((end) => end <= come) ?? 0));
  },
);

holds(
  'no byte is lost or changed, whatever they are and however little may be held',
  [fc.array(fc.oneof(message, fc.uint8Array({ max: 2 }))), cuts, fc.nat(30)],
  (some, places, allowed) => {
    const [bytes, allowance] = [Buffer.concat(some), new ByteAllowance(allowed)];
    const messages = new WholeMessages(allowance);
    const { passed } = passing(bytes, places, messages).at(-1);
    expect(Buffer.concat([passed, messages.rest()])).toEqual(bytes);
    messages.drop();
    expect([allowance.take(allowed), allowance.take(1)]).toEqual([true, false]);
  },
);
