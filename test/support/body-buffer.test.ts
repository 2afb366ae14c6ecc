import fc from 'fast-check';
import { BodyBuffer, unpinned } from '../../src/support/body-buffer.js';
import { Memory } from '../../src/support/memory.js';
import { copyOf, giveBack } from '../../src/support/slabs.js';
import { holds } from '../fuzz/support.js';
import { FakeClock } from './runtime.js';

const newBuffer = (memory = new Memory(new FakeClock())) => [
  new BodyBuffer(memory.backlogs),
  memory,
];
const pinnedBy = (chunks) =>
  [...new Set(chunks.map(({ buffer }) => buffer))].reduce((sum, it) => sum + it.byteLength, 0);

const view = fc
  .tuple(fc.nat(70_000), fc.nat(70_000), fc.nat(255))
  .map(([size, slack, byte]) => Buffer.alloc(size + slack, byte).subarray(0, size >> (byte % 14)));

holds(
  'bytes come out as they went in, and the charge covers all the memory that they keep alive',
  [fc.array(fc.oneof(view, fc.integer({ min: 1, max: 50_000 })))],
  (steps) => {
    const [buffer, memory] = newBuffer();
    const [pushed, shifted] = [[], []];
    for (const step of steps) {
      if (typeof step === 'number') shifted.push(buffer.shift(step) ?? Buffer.alloc(0));
      else buffer.push(pushed[pushed.push(step) - 1]);
      expect(memory.heldBytes).toBeGreaterThanOrEqual(pinnedBy(buffer.chunks));
    }
    expect(Buffer.concat([...shifted, buffer.join()]).equals(Buffer.concat(pushed))).toBe(true);
    buffer.clear();
    expect(memory.heldBytes).toBe(0);
  },
);

test('small views do not keep the reads that they came in', () => {
  const [buffer, memory] = newBuffer();
  for (let i = 0; i < 2500; i++) buffer.push(Buffer.allocUnsafeSlow(65_536).subarray(0, 25));
  expect(memory.heldBytes).toBeLessThan(2 * buffer.length);
  expect(unpinned(Buffer.alloc(65_536).subarray(0, 25)).buffer.byteLength).toBe(25);
});

test.each([10_000, 60_000])('%d bytes in a slab outlast its next use', (size) => {
  const [buffer] = newBuffer();
  const chunk = copyOf(Buffer.alloc(size, 'a'));
  buffer.push(chunk);
  giveBack(chunk);
  expect(copyOf(Buffer.alloc(size, 'b')).buffer).toBe(chunk.buffer);
  expect(buffer.join().equals(Buffer.alloc(size, 'a'))).toBe(true);
});

test('a part of a large, shared body is not copied', () => {
  const [buffer] = newBuffer();
  const shared = Buffer.alloc(1e6);
  buffer.push(shared.subarray(0, 100_000));
  expect(buffer.shift().buffer).toBe(shared.buffer);
});

describe('a large body', () => {
  const SLAB = 64 * 1024;
  const large = () => {
    const buffer = new BodyBuffer(new Memory(new FakeClock()).retries);
    for (const fill of 'abc') buffer.push(Buffer.alloc(SLAB, fill));
    return buffer;
  };
  const overwriteFreeSlabs = () => Array.from({ length: 4 }, () => copyOf(Buffer.alloc(SLAB, 'x')));
  const initialsOf = (chunks) => chunks.map((chunk) => chunk.toString('latin1', 0, 1)).join('');

  test('keeps the views that it gave, whoever gives them back', () => {
    const buffer = large();
    const { chunks } = buffer;
    for (const chunk of chunks) giveBack(chunk);
    buffer.clear();
    overwriteFreeSlabs();
    expect(initialsOf(chunks)).toBe('abc');
  });

  test('keeps a part that was taken when the rest is cleared', () => {
    const buffer = large();
    const taken = [buffer.shift(), buffer.shift(SLAB / 2)];
    giveBack(taken[1]);
    buffer.clear();
    overwriteFreeSlabs();
    expect(initialsOf(taken)).toBe('ab');
  });

  test('adopts a slab with no copy, and gives it back once when it is cleared', () => {
    const buffer = new BodyBuffer(new Memory(new FakeClock()).retries);
    const chunk = copyOf(Buffer.alloc(SLAB));
    buffer.adopt(chunk);
    expect(buffer.shift()).toBe(chunk);
    buffer.adopt(chunk);
    buffer.clear();
    giveBack(chunk);
    expect(overwriteFreeSlabs().filter((next) => next.buffer === chunk.buffer)).toHaveLength(1);
  });
});
