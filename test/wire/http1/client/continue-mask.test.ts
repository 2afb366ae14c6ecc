import fc from 'fast-check';
import { ContinueMask } from '../../../../src/wire/http1/client/continue-mask.js';

test('only the status of a 100 changes, however the bytes are split', () => {
  const interim = fc.constantFrom(
    'HTTP/1.1 100 Continue\r\n\r\n',
    'HTTP/1.1 103 Hints\r\nX: HTTP/1.1 100\r\n\r\n',
  );
  const final = 'HTTP/1.1 200 OK\r\n\r\nHTTP/1.1 100 in the body\r\n\r\n';
  const property = fc.property(
    fc.array(interim),
    fc.integer({ min: 1, max: 40 }),
    (heads, size) => {
      const bytes = Buffer.from(heads.join('') + final);
      const mask = new ContinueMask();
      mask.expectAnswer();
      for (let at = 0; at < bytes.length; at += size) mask.apply(bytes.subarray(at, at + size));
      expect(String(bytes)).toBe(heads.join('').replaceAll('100 Continue', '109 Continue') + final);
    },
  );
  fc.assert(property, { seed: 1 });
});
