import { once } from 'node:events';
import { createServer } from 'node:net';
import { systemClock, Watchdog } from '../../src/support/clock.js';
import { rawClient } from './clients.js';
import { serve } from './servers.js';
import { eventually } from './wait.js';

test('a watchdog does not take a stall of this process for silence', async () => {
  const server = await serve(createServer());
  const [client, [socket]] = await Promise.all([
    rawClient(server.address),
    once(server.server, 'connection'),
  ]);
  const events = [];
  const watchdog = new Watchdog(systemClock, () => events.push('expiry'));
  socket.on('data', () => events.push('data'));
  await new Promise((resolve) => setImmediate(resolve));

  watchdog.expectWithin(7);
  client.write('x');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);

  await eventually(() => expect(events).toHaveLength(2));
  expect(events).toEqual(['data', 'expiry']);
});
