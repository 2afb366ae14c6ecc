import { HealthChecker } from '../../../src/fleet/health/checker.js';
import { avoiding, tableOf } from '../../support/table.js';
import { gate } from '../../support/wait.js';

function checking(passing, { strict, fallback, ...config } = {}) {
  const table = tableOf([], { checked: true, strict, fallback });
  const [runs, closed, changes] = [[], [], []];
  const checkOf = ({ address: { host } }) => ({
    async run() {
      runs.push({ host, atMs: table.clock.now() });
      const ok = await passing[host];
      return { ok, detail: ok ? 'fine' : 'broken' };
    },
    close: async () => closed.push(host),
  });
  const settings = { interval: 1000, timeout: 500, rise: 2, fall: 3, concurrency: 32, ...config };
  const checker = new HealthChecker(table.upstream, settings, checkOf, table.runtime);
  table.upstream.on('state', ({ address, state, reason }) =>
    changes.push(`${address.host} ${state}: ${reason}`),
  );
  table.set(Object.keys(passing));
  return { ...table, checker, runs, closed, changes };
}

test('the first result decides, and a backend gets nothing before it', async () => {
  const { checker, backend, shares, set, clock } = checking({ a: true, b: false });
  expect(backend('a').state).toBe('unknown');
  await checker.settled();
  expect([backend('a').state, backend('b').state]).toEqual(['healthy', 'unhealthy']);
  set(['a', 'b', 'new']);
  expect(shares(50).a).toBe(1);
  await clock.advance(0);
});

test('after that it takes fall failures, or rise passes, in a row', async () => {
  const passing = { a: true };
  const { clock, runs, backend, changes } = checking(passing);
  const statesAfter = async (results) => {
    const states = [];
    for (const result of results) {
      passing.a = result;
      for (const before = runs.length; runs.length === before;) await clock.advance(200);
      states.push(backend('a').state[0]);
    }
    return states.join('');
  };
  expect(await statesAfter([false, false, true, false, false, false])).toBe('hhhhhu');
  expect(await statesAfter([true, false, true, true])).toBe('uuuh');
  expect(changes).toEqual(['a healthy: fine', 'a unhealthy: broken', 'a healthy: fine']);
});

test('checks are jittered', async () => {
  const { clock, runs } = checking({ a: true, b: true, c: true });
  await clock.advance(1100);
  expect(new Set(runs.slice(3).map(({ atMs }) => atMs)).size).toBe(3);
});

test('only so many run at once, and one that leaves while it waits is not run', async () => {
  const held = gate();
  const { clock, runs, set } = checking(
    { a: held.opened, b: held.opened, c: true, d: true },
    { concurrency: 2 },
  );
  await clock.advance(0);
  expect(runs).toHaveLength(2);
  set(['a', 'b', 'd']);
  held.open(true);
  await clock.advance(0);
  expect(runs.map(({ host }) => host)).toEqual(['a', 'b', 'd']);
});

test('stopping closes every check and leaves no timer', async () => {
  const { checker, clock, closed } = checking({ a: true, b: true });
  await checker.settled();
  await checker.stop();
  expect(closed).toEqual(['a', 'b']);
  expect(clock.pending).toBe(0);
});

test.each([
  [{ strict: false }, 'a'],
  [{ strict: true }, undefined],
  [{ strict: true, fallback: 'spare' }, 'spare'],
  [{ strict: false, fallback: 'spare' }, 'spare'],
])('with none healthy and %j, a request goes to %s', async (options, host) => {
  const { checker, upstream } = checking({ a: false }, options);
  await checker.settled();
  expect(upstream.lease()?.backend.address.host).toBe(host);
});

test('a retry goes to a healthy backend again before it goes to an unhealthy one', async () => {
  const { checker, upstream, backend } = checking({ a: true, b: false });
  await checker.settled();
  expect(upstream.lease(avoiding(backend('a'))).backend).toBe(backend('a'));
  expect(upstream.lease({ tried: [backend('a')], unreachable: [backend('a')] }).backend).toBe(
    backend('b'),
  );
});

test('a check that this process lacked the means to make counts for nothing', async () => {
  const { upstream, runtime, clock, backend } = tableOf(['a'], { checked: true });
  let verdict = { ok: false, detail: 'out of file descriptors', isLocal: true };
  const check = { run: async () => verdict, close: async () => undefined };
  const settings = { interval: 1000, timeout: 500, rise: 1, fall: 1, concurrency: 1 };
  new HealthChecker(upstream, settings, () => check, runtime);
  const states = [];
  for (const next of [verdict, { ok: true, detail: 'fine' }, verdict]) {
    verdict = next;
    await clock.advance(5000);
    states.push(backend('a').state);
  }
  expect(states).toEqual(['unknown', 'healthy', 'healthy']);
});
