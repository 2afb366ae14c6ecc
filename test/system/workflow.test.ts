import { join } from 'node:path';
import { ROOT } from '../support/command.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

test('actionlint finds no fault in the workflow', async () => {
  expect(await run(program('actionlint'), [join(ROOT, '.github/workflows/ci.yaml')])).toBe('');
});
