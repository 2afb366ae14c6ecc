import { systemClock } from '../../src/support/clock.js';

test.each([
  [-0.5, 0],
  [250, 250],
  [2 ** 40, 2 ** 31 - 1],
])('a delay of %d ms is given to Node as %d, which is in its range', (delayMs, givenMs) => {
  const spy = jest.spyOn(globalThis, 'setTimeout');
  const run = () => undefined;
  systemClock.after(delayMs, run).cancel();
  expect(spy).toHaveBeenCalledWith(run, givenMs);
  spy.mockRestore();
});
