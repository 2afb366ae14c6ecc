import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { ROOT } from './support/command.js';

/** From the top down. Each imports only from those after it; a wing's own files come before its folders. */
const ORDER = `
  index.ts demo doctor inject library
  sidecar sidecar/reload
  observe/pods observe/admin observe/tracing observe/telemetry observe/status
  pod/readiness pod/report
  traffic/layer4 traffic/listen traffic/routing traffic/filters traffic/exchange
  fleet/discovery fleet/health fleet/load fleet/balance fleet/table fleet/outliers fleet/estimates
  checks
  config
  wire/client wire/http1 wire/http2 wire/http wire/net
  support`
  .trim()
  .split(/\s+/);

const SRC = join(ROOT, 'src');
const FILES = readdirSync(SRC, { recursive: true }).filter((name) => name.endsWith('.ts'));

function importsOf(file) {
  const text = readFileSync(join(SRC, file), 'utf8');
  return [...text.matchAll(/(?:from |import\()'(\.[^']+)\.js'/g)].map(([, name]) =>
    relative(SRC, join(SRC, dirname(file), `${name}.ts`)),
  );
}

const rankOf = (file) => ORDER.findLastIndex((place) => `${file}/`.startsWith(`${place}/`));

test('every file has a place in the order', () => {
  expect(FILES.filter((file) => rankOf(file) < 0)).toEqual([]);
});

test('a folder imports only from those below it', () => {
  const upward = FILES.flatMap((file) =>
    importsOf(file)
      .filter((imported) => rankOf(imported) < rankOf(file))
      .map((imported) => `${file} → ${imported}`),
  );
  expect(upward).toEqual([]);
});

test('imports form no cycle, not even of types', () => {
  const sound = new Set();
  function visit(file, path) {
    if (path.includes(file)) throw new Error([...path, file].join(' → '));
    if (sound.has(file)) return;
    for (const imported of importsOf(file)) visit(imported, [...path, file]);
    sound.add(file);
  }
  for (const file of FILES) visit(file, []);
  expect(sound.size).toBe(FILES.length);
});
