import { Journal } from '../../../src/observe/status/journal.js';
import { tableOf } from '../../support/table.js';

function followed(names) {
  const table = tableOf(names);
  const journal = new Journal();
  journal.follow(table.upstream);
  return { ...table, journal, texts: () => journal.changes.map(({ text }) => text) };
}

test('a change to the set is two lines at most, however many backends it moves', () => {
  const { set, texts } = followed(['a']);
  set(Array.from({ length: 5000 }, (_, index) => `pod${index}`));
  expect(texts()).toEqual(['5000 backends joined', 'a:80 left']);
});

test('the latest hundred changes are kept, the newest first', () => {
  const { upstream, backend, texts } = followed(['a']);
  for (let i = 1; i <= 150; i++) upstream.update(backend('a'), { ejected: i % 2 === 1 }, `#${i}`);
  expect(texts()).toHaveLength(100);
  expect([texts()[0], texts()[99]]).toEqual(['a:80 is healthy: #150', 'a:80 is ejected: #51']);
});

test('backends that go down together take four lines', () => {
  const { upstream, texts } = followed(Array.from({ length: 500 }, (_, index) => `pod${index}`));
  upstream.updateAll({ check: 'unhealthy' }, 'refused');
  expect(texts()).toEqual([
    '497 more backends became unhealthy; the last, pod499:80: refused',
    ...[2, 1, 0].map((index) => `pod${index}:80 is unhealthy: refused`),
  ]);
});

test('a refused reload says why, and no upstream pushes that out', () => {
  const { upstream, backend, texts, journal } = followed(['a']);
  journal.noteReload({ error: 'line 3: no such setting\n  did you mean port?', needsRestart: [] });
  for (let i = 1; i <= 150; i++) upstream.update(backend('a'), { ejected: i % 2 === 1 }, `#${i}`);
  expect(texts().at(-1)).toBe('a reload was refused: line 3: no such setting; did you mean port?');
});
