import { once } from 'node:events';
import { createServer } from 'node:net';
import { systemClock, timeOut } from '../../src/support/clock.js';
import { rawClient } from './clients.js';
import { serve } from './servers.js';
import { eventually } from './wait.js';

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

test('what came during a stall of this process can cancel a time-out that is overdue', async () => {
  const server = await serve(createServer());
  const [client, [socket]] = await Promise.all([
    rawClient(server.address),
    once(server.server, 'connection'),
  ]);
  await new Promise((resolve) => setImmediate(resolve));
  const expired = [];
  const answered = timeOut(systemClock, 7, () => expired.push('answered'));
  timeOut(systemClock, 7, () => expired.push('unanswered'));
  socket.on('data', () => answered.cancel());

  client.write('x');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);

  await eventually(() => expect(expired).toEqual(['unanswered']));
});
