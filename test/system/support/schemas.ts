import { dirname } from 'node:path';
import { tempFile } from '../../support/files.js';
import { program } from './programs.js';
import { run } from './run.js';

/** Rejects unless each object passes Kubernetes' own schema strictly. Default: the latest version. */
export async function validateObjects(objects, version?) {
  const path = program('kubernetes-validate');
  const file = tempFile(
    'objects.yaml',
    objects.map((each) => JSON.stringify(each)).join('\n---\n'),
  );
  const args = ['--strict', ...(version ? ['--kubernetes-version', version] : []), file];
  const output = await run(path, args, { env: { PYTHONPATH: dirname(dirname(path)) } });
  // It passes over a kind that it does not know.
  expect(output.match(/^INFO .* passed /gm) ?? []).toHaveLength(objects.length);
}
