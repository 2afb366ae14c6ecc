import { ServiceTime } from '../../../src/pod/report/service-time.js';
import { seeded } from '../../support/runtime.js';

/** Gives both times after each of so many requests, which take `meanMs` ± 50%. */
function serving() {
  const [time, random] = [new ServiceTime(), seeded()];
  let nowMs = 0;
  const serve = (count, meanMs) =>
    Array.from({ length: count }, () => {
      const sampleMs = meanMs * (0.5 + random());
      time.add(sampleMs, (nowMs += sampleMs));
      return { recent: time.recentMs, steady: time.steadyMs(0) };
    });
  serve(100, 50);
  return { time, serve };
}

test('chance moves the steady time far less than the recent one', () => {
  const seen = serving().serve(1000, 50);
  const errorOf = (key) => seen.reduce((sum, each) => sum + Math.abs(each[key] - 50), 0);
  expect(errorOf('steady')).toBeLessThan(errorOf('recent') / 2);
});

test('it follows a real change within a few requests, in both directions', () => {
  const { serve } = serving();
  expect(serve(4, 250).at(-1).steady).toBeGreaterThan(125);
  expect(serve(10, 50).at(-1).steady).toBeLessThan(100);
});

test('an open request counts once it is clearly late', () => {
  const { time } = serving();
  expect(time.steadyMs(70)).toBe(time.steadyMs(0));
  expect(time.steadyMs(200)).toBe(200);
});

test('where some requests cost far more, a long one is no sign of a change', () => {
  const { time, serve } = serving();
  for (let i = 0; i < 30; i++) serve(1, i % 3 ? 50 : 600);
  expect(time.steadyMs(600)).toBeLessThan(600);
});
