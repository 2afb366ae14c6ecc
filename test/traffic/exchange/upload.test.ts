import { ByteAllowance } from '../../../src/support/byte-allowance.js';
import { Upload } from '../../../src/traffic/exchange/upload.js';

const MIB = 1 << 20;

function uploading(allowance, chunks) {
  const upload = new Upload({ read() {}, resume() {} }, 4 * MIB, allowance, () => undefined);
  upload.pipe({ write: () => true });
  for (const size of chunks) upload.write(Buffer.alloc(size));
  return upload;
}

test('all uploads keep their copies under one bound, and give it back', () => {
  const allowance = new ByteAllowance(5 * MIB);
  const [first, second, small] = [[MIB, 2 * MIB], [MIB, 2 * MIB], [64 * 1024]].map((chunks) =>
    uploading(allowance, chunks),
  );
  expect([first, second, small].map(({ replayable }) => replayable)).toEqual([true, false, true]);

  first.forget();
  first.forget();

  expect([allowance.take(5 * MIB), allowance.take(1)]).toEqual([true, false]);
});

test('tiny chunks count for more than their bytes', () => {
  const chunks = [64 * 1024, ...Array(10_000).fill(1)];
  expect(uploading(new ByteAllowance(MIB), chunks).replayable).toBe(false);
});
