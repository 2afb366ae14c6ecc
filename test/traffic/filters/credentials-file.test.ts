import { followCredentials } from '../../../src/traffic/filters/auth/credentials-file.js';
import { tempFile } from '../../support/files.js';
import { testRuntime } from '../../support/runtime.js';
import { refuseFiles } from '../../support/shortage.js';

test.each([
  ['EMFILE', 'keeps', 'secret'],
  ['EACCES', 'drops', undefined],
])('a read that fails with %s %s the last table', async (code, _verb, table) => {
  const runtime = testRuntime();
  const parse = (content) => ({ entries: content.toString(), badLines: [] });
  const read = followCredentials(tempFile('keys', 'secret'), parse, (it) => it, runtime);
  expect(await read()).toBe('secret');
  refuseFiles(code);
  runtime.clock.tick(1000);
  expect(await read()).toBe(table);
});
