import { RateLimitedQueue } from '../../src/support/rate-limited-queue.js';
import { FakeClock } from './runtime.js';

test('it runs each waiting job once, in order and at its rate', async () => {
  const clock = new FakeClock();
  const queue = new RateLimitedQueue(2, clock);
  const started = [];
  const jobs = [...'abcde'].map((name) => () => started.push(`${name} ${clock.now()}`));
  for (const job of [...jobs, jobs[2]]) queue.add(job);
  await clock.advance(5000);
  expect(started).toEqual(['a 0', 'b 0', 'c 1000', 'd 1000', 'e 2000']);
});

test('a job that adds another leaves one timer, which goes with the last job', () => {
  const clock = new FakeClock();
  const queue = new RateLimitedQueue(1, clock);
  const next = () => {};
  queue.add(() => queue.add(next));
  expect(clock.pending).toBe(1);
  expect([queue.remove(next), clock.pending]).toEqual([true, 0]);
});
