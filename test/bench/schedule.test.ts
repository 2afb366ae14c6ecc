import { capacity, directRate, SCENARIOS } from '../../bench/latency/scenarios.js';
import { schedule, troubledAt } from '../../bench/latency/schedule.js';

test.each([
  ['gunicorn', 800 / 3, 0],
  ['cpu-even', 150, 0],
  ['cpu-uneven', 150, 0],
  ['grpc', 300, 0],
  ['even', 400, 0],
  ['mixed', 320, 0],
  ['noisy', 336, 0],
  ['hidden', 400, 108],
  ['costly', 400, 0],
  ['refuses', 360, 0],
])('%s can finish %d requests a second, and gets %d directly', (name, total, direct) => {
  expect(capacity(SCENARIOS[name])).toBeCloseTo(total);
  expect(directRate(SCENARIOS[name])).toBeCloseTo(direct);
});

test('the seed alone decides the traffic', () => {
  const first = schedule(SCENARIOS.hidden, 1, 1000);
  expect(schedule(SCENARIOS.hidden, 1, 1000)).toEqual(first);
  expect(schedule(SCENARIOS.hidden, 2, 1000)).not.toEqual(first);
});

test('requests come at the planned rate, to every balancer, with 25 to 75 ms of work', () => {
  const { arrivals } = schedule(SCENARIOS.mixed, 1, 30_000);
  expect(arrivals.length / 30 / 256).toBeCloseTo(1, 1);
  expect(new Set(arrivals.map(({ target }) => target)).size).toBe(8);
  const work = arrivals.map(({ workMs }) => workMs);
  expect([Math.min(...work), Math.max(...work)].map(Math.round)).toEqual([25, 75]);
});

test('a real fleet has its own size and work', () => {
  const { arrivals, phases } = schedule(SCENARIOS['cpu-uneven'], 1, 10_000);
  expect(phases).toEqual([[expect.any(Number), expect.any(Number)]]);
  expect(Math.max(...phases[0])).toBeLessThan(6);
  const work = arrivals.map(({ workMs }) => workMs);
  expect([Math.min(...work), Math.max(...work)].map(Math.round)).toEqual([2, 6]);
});

test('direct traffic goes to three other backends in each phase', () => {
  const { arrivals, phases } = schedule(SCENARIOS.hidden, 1, 15_000);
  expect(new Set([...phases[0], ...phases[1]]).size).toBe(6);
  expect(new Set([...phases[1], ...phases[2]]).size).toBe(6);
  const direct = arrivals.filter((arrival) => arrival.direct);
  expect(direct.length / 15 / 108).toBeCloseTo(1, 1);
  expect(direct.every(({ atMs, target }) => troubledAt(phases, atMs).includes(target))).toBe(true);
});

test('one request in ten is costly, and the mean work stays as it is', () => {
  const work = schedule(SCENARIOS.costly, 1, 60_000).arrivals.map(({ workMs }) => workMs);
  const mean = (values) => values.reduce((sum, ms) => sum + ms) / values.length;
  const [cheap, costly] = [work.filter((ms) => ms < 100), work.filter((ms) => ms >= 100)];
  expect(costly.length / work.length).toBeCloseTo(0.1, 2);
  expect(mean(costly) / mean(cheap) / 25).toBeCloseTo(1, 1);
  expect(mean(work) / 50).toBeCloseTo(1, 1);
});
