import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { createLog } from '../../../src/observe/telemetry/log.js';

test('a reader that has stopped costs a bounded buffer, and is told what it has missed', async () => {
  const pipe = new PassThrough();
  const log = createLog('info', pipe);
  for (let i = 0; i < 10_000; i++) log.info({ padding: 'x'.repeat(1000) }, 'filler');
  expect(pipe.writableLength).toBeLessThan(4.1 * 1024 * 1024);

  let text = '';
  await once(
    pipe.on('data', (chunk) => (text += chunk)),
    'drain',
  );
  log.info('after');
  await once(pipe.end(), 'end');
  const lines = text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  const dropped = 10_000 - lines.filter(({ msg }) => msg === 'filler').length;
  expect(lines.slice(-2)).toMatchObject([{ level: 'warn', lines: dropped }, { msg: 'after' }]);
  expect(log.droppedLines()).toBe(dropped);
});
