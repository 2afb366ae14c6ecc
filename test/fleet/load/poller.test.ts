import { LoadPoller } from '../../../src/fleet/load/poller.js';
import { currentLoad } from '../../../src/fleet/estimates/queue.js';
import { tableOf } from '../../support/table.js';

const number = (load, freshForMs = 0) => ({ kind: 'number', reading: { value: load }, freshForMs });

function polling(names, config = {}, idleNeeds?) {
  const table = tableOf([]);
  const answers = Object.fromEntries(names.map((name) => [name, number(1)]));
  const [polls, closed, rested] = [[], [], []];
  const sourceOf = ({ address: { host } }) => ({
    poll() {
      polls.push({ name: host, atMs: table.clock.now() });
      return Promise.resolve(answers[host]);
    },
    rest: () => rested.push(host),
    close: () => closed.push(host),
  });
  const settings = { interval: 250, budget: 50, ...config };
  const poller = new LoadPoller(table.upstream, settings, sourceOf, table.runtime, idleNeeds);
  table.set(names);
  /** The gaps between the polls of one backend, while `ms` pass. */
  const gapsOver = async (ms, name = 'a') => {
    const from = polls.findLastIndex((poll) => poll.name === name);
    await table.clock.advance(ms);
    const times = polls
      .slice(from)
      .filter((poll) => poll.name === name)
      .map(({ atMs }) => atMs);
    return times.slice(1).map((atMs, index) => atMs - times[index]);
  };
  const load = (name) => currentLoad(table.backend(name).report, table.clock.now());
  return { ...table, poller, answers, polls, closed, rested, gapsOver, load };
}

test('all backends are polled at once, and one that hangs holds up no other', async () => {
  const { polls, answers, clock, gapsOver } = polling(['a', 'b', 'c']);
  expect(polls.map(({ atMs }) => atMs)).toEqual([0, 0, 0]);
  answers.b = new Promise(() => undefined);
  await clock.advance(1000);
  expect((await gapsOver(1000)).length).toBeGreaterThanOrEqual(3);
  expect(polls.filter(({ name }) => name === 'b')).toHaveLength(2);
});

test('polls come at the interval, with jitter', async () => {
  const gaps = await polling(['a']).gapsOver(5000);
  expect(Math.min(...gaps)).toBeGreaterThanOrEqual(225);
  expect(Math.max(...gaps)).toBeLessThanOrEqual(275);
  expect(new Set(gaps).size).toBe(gaps.length);
});

test('a cached answer is not asked for again before it expires, and is believed until then', async () => {
  const { answers, clock, gapsOver, load } = polling(['a']);
  answers.a = number(4, 2000);
  await clock.advance(2000);
  expect(load('a')).toBe(4);
  const gaps = await gapsOver(10_000);
  expect(Math.min(...gaps)).toBeGreaterThanOrEqual(2000);
  expect(Math.max(...gaps)).toBeLessThanOrEqual(2200);
});

test('a report is dropped after three missed refreshes', async () => {
  const { answers, clock, load, backend } = polling(['a']);
  await clock.advance(0);
  answers.a = { kind: 'unanswered', reason: 'no answer' };
  await clock.advance(600);
  expect(load('a')).toBe(1);
  expect(backend('a').standing.poll).toBe('silent');
  await clock.advance(400);
  expect(load('a')).toBeUndefined();
});

test('a throttled backend keeps its report and is polled less often, until it answers again', async () => {
  const { answers, clock, gapsOver, load } = polling(['a']);
  await clock.advance(0);
  answers.a = { kind: 'throttled', retryAfterMs: 0 };
  const gaps = await gapsOver(9000);
  expect(gaps).toEqual(gaps.toSorted((x, y) => x - y));
  expect(gaps.at(-1)).toBeGreaterThan(3000);
  expect(load('a')).toBe(1);

  answers.a = number(2);
  expect((await gapsOver(12_000)).at(-1)).toBeLessThan(300);
});

test('a backend with no number has no load, and is polled every 30 s', async () => {
  const { answers, clock, gapsOver, load, poller } = polling(['a']);
  poller.keepAwake(Infinity);
  answers.a = { kind: 'unknown', reason: 'it returned 404' };
  await clock.advance(300);
  expect(load('a')).toBeUndefined();
  const gaps = await gapsOver(100_000);
  expect(gaps).toHaveLength(3);
  for (const gap of gaps) expect(Math.abs(gap - 30_000)).toBeLessThanOrEqual(3000);
});

test('no second has more polls than the budget, and every backend keeps a report', async () => {
  const names = Array.from({ length: 60 }, (_, index) => `pod${index}`);
  const { polls, clock, load } = polling(names, { budget: 20 });
  await clock.advance(12_000);
  const tightest = Math.min(...polls.slice(20).map(({ atMs }, index) => atMs - polls[index].atMs));
  expect(tightest).toBeGreaterThanOrEqual(999.999);
  expect(names.filter((name) => load(name) === undefined)).toEqual([]);
});

describe('an upstream with no request for 30 s', () => {
  async function idle(names, needs?, prepare?) {
    const fleet = polling(
      names,
      {},
      needs && (() => ({ needsReports: false, keepAliveMs: 0, ...needs })),
    );
    prepare?.(fleet);
    await fleet.clock.advance(31_000);
    /** The backends that are polled while `ms` pass. */
    const polledOver = async (ms) => {
      const before = fleet.polls.length;
      await fleet.clock.advance(ms);
      return [...new Set(fleet.polls.slice(before).map(({ name }) => name))].sort();
    };
    return { ...fleet, polledOver };
  }

  test('has no polls, timers or connections for them, not even for a new backend', async () => {
    const { clock, set, upstream, polledOver, rested } = await idle(['a', 'b']);
    expect(rested.toSorted()).toEqual(['a', 'b']);
    set(['a', 'b', 'c']);
    expect(await polledOver(3_600_000)).toEqual([]);
    expect(clock.pending).toBe(0);
    upstream.lease().release();
    expect(await polledOver(0)).toEqual(['a', 'b', 'c']);
  });

  test('places its next request by the last reports, and then polls at the full rate', async () => {
    const { answers, clock, upstream, polls, polledOver, gapsOver, load } = await idle(
      ['a', 'b', 'c', 'd'],
      undefined,
      ({ answers }) => Object.assign(answers, { a: number(9), b: number(9), d: number(9) }),
    );
    await clock.advance(3_600_000);
    answers.c = number(20);
    const before = polls.length;
    const lease = upstream.lease();
    expect(lease.backend.address.host).toBe('c');
    expect(polls).toHaveLength(before);
    lease.release();

    expect(await polledOver(0)).toEqual(['a', 'b', 'c', 'd']);
    expect(load('c')).toBe(20);
    expect((await gapsOver(1000)).length).toBeGreaterThanOrEqual(3);
  });

  test('believes a kept report no longer once a poll fails, or polls are turned off', async () => {
    const { answers, clock, upstream, poller, load } = await idle(['a', 'b']);
    answers.a = { kind: 'unanswered', reason: 'no answer' };
    answers.b = new Promise(() => undefined);
    upstream.lease().release();
    await clock.advance(0);
    expect([load('a'), load('b')]).toEqual([undefined, 1]);
    poller.stop();
    expect(load('b')).toBeUndefined();
  });

  test('polls a backend that fails its polls, until it answers', async () => {
    const { answers, backend, polledOver } = await idle(['a', 'b'], undefined, ({ answers }) => {
      answers.b = { kind: 'unanswered', reason: 'refused', refused: true };
    });
    expect(await polledOver(60_000)).toEqual(['b']);
    answers.b = number(1);
    await polledOver(6000);
    expect(backend('b').state).toBe('healthy');
    expect(await polledOver(60_000)).toEqual([]);
  });

  test('polls a backend for as long as a connection to it may be open', async () => {
    let lease;
    const { polledOver } = await idle(['a', 'b'], { keepAliveMs: 50_000 }, ({ upstream }) => {
      lease = upstream.lease();
    });
    const used = [lease.backend.address.host];
    await polledOver(600_000);
    lease.release();
    await polledOver(44_000);
    expect(await polledOver(6000)).toEqual(used);
    await polledOver(6000);
    expect(await polledOver(600_000)).toEqual([]);
  });

  test('is polled every 5 s if its policy needs reports, and one request restores the rate', async () => {
    const { clock, gapsOver, upstream, polls, load } = await idle(['a'], { needsReports: true });
    const gaps = await gapsOver(22_000);
    expect(gaps.length).toBeGreaterThanOrEqual(3);
    expect(Math.min(...gaps)).toBeGreaterThan(4000);
    expect(load('a')).toBe(1);

    const before = polls.length;
    upstream.lease().release();
    await clock.advance(1000);
    expect(polls.length - before).toBeGreaterThanOrEqual(3);
  });

  test('is polled while somebody looks at it', async () => {
    const { poller, polledOver, answers, load } = await idle(['a']);
    answers.a = number(2);
    await poller.refresh();
    expect(load('a')).toBe(2);
    expect(await polledOver(30_000)).toEqual(['a']);
    expect(await polledOver(600_000)).toEqual([]);
  });
});

test('no connection is kept for a poll that is far off', async () => {
  const { answers, clock, rested } = polling(['a', 'b']);
  answers.b = { kind: 'unknown', reason: '404' };
  await clock.advance(2000);
  expect(rested).toEqual(['b']);
});

test('a backend that leaves is polled no more, and stopping leaves no timer', async () => {
  const { set, clock, polls, closed, poller } = polling(['a', 'b']);
  set(['a']);
  await clock.advance(2000);
  expect(polls.filter(({ name }) => name === 'b')).toHaveLength(1);
  poller.stop();
  expect(closed).toEqual(['b', 'a']);
  expect(clock.pending).toBe(0);
});

test('no poll is sent while responses bring reports, and polls resume when they stop', async () => {
  const { poller, backend, clock, polls, load, gapsOver } = polling(['a']);
  for (let i = 0; i < 40; i++) {
    await clock.advance(50);
    poller.hear(backend('a'), { value: 7 });
  }
  expect(polls).toHaveLength(1);
  expect(load('a')).toBe(7);
  expect((await gapsOver(1000)).length).toBeGreaterThanOrEqual(3);
});

test('a poll that could not be made leaves the backend as it was, and polling goes on', async () => {
  const { answers, clock, backend, gapsOver, poller } = polling(['a']);
  await clock.advance(0);
  answers.a = undefined;
  expect((await gapsOver(1000)).length).toBeGreaterThanOrEqual(3);
  expect(backend('a').standing.poll).toBe('answered');
  expect(poller.counts).toEqual({ number: 1, throttled: 0, unanswered: 0, unknown: 0 });
});
