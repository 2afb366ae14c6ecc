import { Explainer } from '../../../src/observe/status/why.js';
import { endpoint, tableOf } from '../../support/table.js';
import { traffic } from '../../support/traffic.js';

/** What is said of each backend, by name, with all its tries so far counted as recent. */
function explained({ upstream, clock }, config = {}, recentShare = 1) {
  const traffic = upstream.backends.map((backend) => ({
    backend,
    tries: Math.floor(recentShare * backend.requests),
    lastMinute: { tries: backend.requests, failures: backend.failures },
  }));
  const explainer = new Explainer(
    traffic,
    upstream.offered,
    { slowStart: 0, ...config },
    clock.now(),
  );
  return Object.fromEntries(
    traffic.map((each) => [each.backend.address.host, explainer.explain(each)]),
  );
}

const FINE = { why: null, troubled: false };
const byDesign = (why) => ({ why, troubled: false });
const fault = (why) => ({ why, troubled: true });

test('of an even fleet there is nothing to say', () => {
  const table = tableOf(['a', 'b', endpoint('c', 0.1)]);
  table.report({ a: 1, b: 1, c: 1 });
  table.shares();
  expect(explained(table)).toEqual({ a: FINE, b: FINE, c: FINE });
});

test.each([
  [{ down: true }, 'marked down in the configuration'],
  [{ drain: true }, 'marked to drain in the configuration'],
  [{ backup: true }, 'a backup, for when no other is available'],
])('a server with %j is out by design', (options, why) => {
  const table = tableOf(['a', { ...endpoint('b'), ...options }]);
  expect(explained(table)).toEqual({ a: FINE, b: byDesign(why) });
});

test('a backend at its limit says so', () => {
  const table = tableOf([{ ...endpoint('a'), maxInFlight: 1 }]);
  table.upstream.lease();
  expect(explained(table).a).toEqual(byDesign('at its maxInFlight of 1'));
});

test('a slow backend, and one that reports more load, are set against those that get the traffic', () => {
  const slow = tableOf(['a', 'b']);
  slow.shares(1000, (name) => ({ ms: name === 'b' ? 200 : 10 }));
  expect(explained(slow).b.why).toMatch(/^slower than the others \(about 200ms against 1\dms\)$/);

  const loaded = tableOf(['a', 'b'], { policy: 'lowest-report' });
  loaded.report({ a: 2, b: 9 });
  loaded.shares(100);
  expect(explained(loaded)).toEqual({ a: FINE, b: byDesign('reports more load (9 against 2)') });
});

test('a slow backend is explained when the last seconds have had too few tries to tell', () => {
  const table = tableOf([...'abcde']);
  table.shares(159, (name) => ({ ms: name === 'b' ? 200 : 10 }));
  expect(explained(table, {}, 0.2).b.why).toMatch(/^slower than the others/);
});

test('a backend that refuses, or is suspiciously quick, is in trouble though it is healthy', () => {
  const table = tableOf([...'abcde']);
  const odd = { a: { ms: 1, status: 403 }, b: { ms: 1 } };
  table.shares(1000, (name) => odd[name] ?? { ms: 50 });
  expect(explained(table)).toMatchObject({
    a: fault(
      expect.stringMatching(
        /^it refused its last \d+ requests, and its peers refuse about 0%; the last: it returned 403$/,
      ),
    ),
    b: fault('it answers in about 1ms and its peers in 50ms, so it may be broken'),
    c: FINE,
  });
});

test('one that is avoided because its callers gave up says how long they waited', () => {
  const table = tableOf([...'abcd']);
  traffic(table, {}, (name) => (name === 'a' ? { ms: 200, status: 'expired' } : { ms: 20 }));
  expect(explained(table).a.why).toMatch(/^a request has waited 200ms for it/);
});

test('a backend in another zone, or in its slow start, says so', () => {
  const zones = ['a', 'b'].map((zone) => ({ ...endpoint(zone), zone }));
  const zoned = tableOf(zones, { prefer: 'zone', here: { zone: 'a' } });
  zoned.shares(100);
  expect(explained(zoned, { prefer: 'zone' }).b).toEqual(byDesign('another zone is preferred'));

  const warming = tableOf(['a'], { slowStart: 60_000 });
  warming.clock.tick(60_000);
  warming.set(['a', 'b']);
  warming.shares(100);
  expect(explained(warming, { slowStart: 60_000 }).b).toEqual(byDesign('in its slow start'));
});

test('failed polls put a backend behind only while most others answer theirs', () => {
  const table = tableOf(['a', 'b', 'c']);
  const silence = (name) =>
    table.upstream.update(table.backend(name), { poll: 'silent' }, 'load poll: no answer');
  silence('a');
  expect(explained(table).a).toEqual(
    fault('load poll: no answer, so it is ranked behind those that answer'),
  );
  silence('b');
  expect(explained(table).a).toEqual(fault('load poll: no answer'));
});

test('a stall shows while a request waits, outlasts its client, and ends with an answer', () => {
  const table = tableOf(['a']);
  const stall = fault('a request has waited 3.0s for it, and none has been served since');
  const lease = table.upstream.lease();
  lease.sent();
  table.clock.tick(900);
  expect(explained(table).a).toEqual(FINE);
  table.clock.tick(2100);
  expect(explained(table).a).toEqual(stall);
  lease.release();
  expect(explained(table).a).toEqual(stall);
  table.shares(1);
  expect(explained(table).a).toEqual(FINE);
});

test('a long poll among requests that are served is no stall', () => {
  const table = tableOf(['a']);
  table.upstream.lease().sent();
  table.shares(1);
  table.clock.tick(30_000);
  expect(explained(table).a).toEqual(FINE);
});

test('failures are told with the last of them, unless they are rare', () => {
  const table = tableOf(['a']);
  table.upstream.lease().fail('connection refused');
  table.shares(1, () => ({ status: 503 }));
  expect(explained(table).a).toEqual(
    fault('2 failures in the last minute; the last: it returned 503'),
  );
  table.shares(100);
  expect(explained(table).a).toEqual(FINE);
});

test.each([
  [false, 'its check fails: no answer; tried all the same, since none is healthy'],
  [true, 'its check fails: no answer'],
])('with strict: %s, the last backend to fail its check says "%s"', (strict, why) => {
  const table = tableOf(['a'], { strict, checked: true });
  expect(explained(table).a).toEqual(byDesign('waiting for its first check'));
  table.upstream.update(table.backend('a'), { check: 'unhealthy' }, 'no answer');
  expect(explained(table).a).toEqual(fault(why));
});
