import { History, STEP_MS } from '../../../src/observe/status/history.js';
import { tableOf } from '../../support/table.js';

function sampled(names) {
  const table = tableOf(names, { policy: 'round-robin' });
  const history = new History(table.clock.now());
  const step = (times = 1) => {
    for (let i = 0; i < times; i++) {
      table.clock.tick(STEP_MS);
      history.sample(table.upstream.backends, table.clock.now());
    }
  };
  return { ...table, history, step };
}

test('each step has its own share, latency, failures and load, with gaps where there was none', () => {
  const { history, step, shares, report, backend } = sampled(['a', 'b']);
  report({ a: 3 }, STEP_MS);
  shares(4, (name) => ({ ms: 8, status: name === 'b' ? 500 : 200 }));
  step(4);

  const lastFour = (name) =>
    Object.entries(history.of(backend(name))).map(([key, series]) => [key, series.slice(-4)]);
  expect(Object.fromEntries(lastFour('a'))).toEqual({
    load: [3, 3, 3, null],
    share: [0.5, null, null, null],
    latencyMs: [8, null, null, null],
    failures: [0, 0, 0, 0],
  });
  expect(Object.fromEntries(lastFour('b'))).toMatchObject({
    latencyMs: [null, null, null, null],
    failures: [2, 0, 0, 0],
  });
});

test('a try counts at once and for ten seconds, and a failure for a minute', () => {
  const { history, step, shares, backend } = sampled(['a']);
  const recent = () => [
    history.recentTries(backend('a')),
    history.lastMinute(backend('a')).failures,
  ];
  step(70);
  shares(3, () => ({ status: 503 }));
  expect(recent()).toEqual([3, 3]);
  step(4);
  expect(recent()).toEqual([3, 3]);
  step(1);
  expect(recent()).toEqual([0, 3]);
  step(24);
  expect(recent()).toEqual([0, 3]);
  step(1);
  expect(recent()).toEqual([0, 0]);
  step(1);
  expect(history.of(backend('a')).failures).toEqual(Array(30).fill(0));
});

test('a backend that returns to an address does not get the past of the one that left', () => {
  const { history, step, shares, backend, set } = sampled(['a']);
  shares(3, () => ({ status: 503 }));
  step();
  set([]);
  set(['a']);
  expect(history.lastMinute(backend('a')).failures).toBe(0);
});
