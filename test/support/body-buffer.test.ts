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
