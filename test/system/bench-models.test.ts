import { join } from 'node:path';
import { ROOT } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { run } from './support/run.js';

test('the benchmark of model servers runs each kind of contender, on a trace', async () => {
  const lines = Array.from({ length: 20 }, (_, index) =>
    JSON.stringify({
      timestamp: 1000 * index,
      input_length: 1500,
      hash_ids: [0, 1 + (index % 2), 9],
    }),
  );
  const contenders = ['affinity', 'sglang-router-tuned', 'vllm-router-tuned'];
  const flags = `--balancers 1 --warm-up 0 --seconds 1 --contenders ${contenders.join()}`.split(
    ' ',
  );
  const trace = tempFile('trace.jsonl', lines.join('\n'));
  const main = join(ROOT, 'bench/models/main.ts');

  const table = await run(process.execPath, ['--import', 'tsx', main, '--trace', trace, ...flags], {
    cwd: ROOT,
  });

  for (const name of contenders)
    expect(table).toMatch(
      RegExp(`\\| ${name} \\| 1 \\| [1-9]\\d\\.\\d% \\| \\d+ ms \\| \\d+ ms \\| 0 \\|`),
    );
}, 120_000);
