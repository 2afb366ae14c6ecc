import { Upload } from '../../../src/traffic/exchange/upload.js';
import { contextOf } from '../../support/context.js';

const MIB = 1 << 20;

function contextWith(allowedBytes) {
  const context = contextOf();
  context.copies.maxBytes = allowedBytes;
  return context;
}

function uploading(context, chunks, length?) {
  const upload = new Upload({ length, read() {}, resume() {} }, context, 4 * MIB);
  if (length) upload.pin();
  upload.pipe({ write: () => true });
  for (const size of chunks) upload.write(Buffer.alloc(size));
  return upload;
}

test('all uploads keep their copies under one bound, and give it back', () => {
  const context = contextWith(5 * MIB);
  const [first, second, small] = [[MIB, 2 * MIB], [MIB, 2 * MIB], [64 * 1024]].map((chunks) =>
    uploading(context, chunks),
  );
  expect([first, second, small].map((it) => it.isReplayable)).toEqual([true, false, true]);

  for (const upload of [first, first, small]) upload.forget();

  expect(context.copies.heldBytes).toBe(0);
});

test('tiny chunks are gathered, so they take little more than their bytes', () => {
  const context = contextWith(MIB);
  const upload = uploading(context, [64 * 1024, ...Array(10_000).fill(1)]);
  expect(upload.isReplayable).toBe(true);
  expect(context.copies.heldBytes).toBeLessThan(96 * 1024);
});

test('small bodies have a bound too, and those that may be declined stay within it', () => {
  const context = contextWith(MIB);
  const uploads = Array.from({ length: 100 }, () => uploading(context, [60_000], 60_000));
  expect(uploads.filter((it) => it.isReplayable)).toHaveLength(34);
  expect(context.copies.heldBytes).toBeLessThanOrEqual(2 * MIB);
});

test('a copy that has long waited gives way to a new one, unless its request may be declined', () => {
  const context = contextWith(MIB);
  const [pinned, stalled] = [uploading(context, [100], 100), uploading(context, [900_000])];
  context.resources.clock.tick(1000);
  const fresh = uploading(context, [900_000]);
  expect([pinned, stalled, fresh].map((it) => it.isReplayable)).toEqual([true, false, true]);
});
