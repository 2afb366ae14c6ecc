import { TimeAverage } from '../../bench/latency/backends/average.js';
import { Workers } from '../../bench/latency/backends/workers.js';
import { FakeClock } from '../support/runtime.js';

function backend({ lateMs = 0, slowdown = 1, jobs: count }) {
  const clock = new FakeClock();
  const late = { now: () => clock.now(), after: (ms, run) => clock.after(ms + lateMs, run) };
  const workers = new Workers(late, () => slowdown);
  const ends = [];
  const jobs = Array.from({ length: count }, () => ({
    workMs: 50,
    done: () => ends.push(clock.now()),
  }));
  for (const job of jobs) workers.add(job);
  return { clock, workers, jobs, ends };
}

test('late timers cost the workers no capacity', async () => {
  const { clock, ends } = backend({ lateMs: 5, jobs: 6 });
  await clock.advance(1000);
  expect(ends).toEqual([55, 55, 105, 105, 155, 155]);
});

test('a job whose client has gone is dropped unless it has begun', async () => {
  const { clock, workers, jobs, ends } = backend({ jobs: 3 });
  for (const job of jobs) workers.drop(job);
  await clock.advance(1000);
  expect(ends).toEqual([50, 50]);
});

test('the oracle knows when a new job would end', () => {
  expect(backend({ slowdown: 3, jobs: 4 }).workers.finishTime(10)).toBe(330);
});

test('an average weighs each level by its time in the window', () => {
  const clock = new FakeClock();
  const average = new TimeAverage(clock, 5000);
  average.set(10);
  clock.tick(9000);
  average.set(0);
  clock.tick(4000);
  expect(average.value).toBe(2);
});
