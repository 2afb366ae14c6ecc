import { Journal } from '../../../src/observe/status/journal.js';
import { tableOf } from '../../support/table.js';

function followed(names) {
  const table = tableOf(names);
  const journal = new Journal();
  journal.follow(table.upstream);
  return { ...table, texts: () => journal.changes.map(({ text }) => text) };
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
