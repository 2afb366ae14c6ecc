import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { ROOT } from './support/command.js';

test('imports form no cycle, not even of types', () => {
  const sound = new Set();
  function visit(file, path) {
    if (path.includes(file))
      throw new Error([...path, file].map((each) => relative(ROOT, each)).join(' → '));
    if (sound.has(file)) return;
    for (const [, name] of readFileSync(file, 'utf8').matchAll(/from '(\.[^']+)\.js'/g))
      visit(join(dirname(file), `${name}.ts`), [...path, file]);
    sound.add(file);
  }
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((name) =>
    name.endsWith('.ts'),
  );
  for (const name of files) visit(join(ROOT, 'src', name), []);
  expect(sound.size).toBe(files.length);
});
