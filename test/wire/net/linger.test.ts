import { EventEmitter } from 'node:events';
import { systemClock } from '../../../src/support/clock.js';
import { closeSoon } from '../../../src/wire/net/linger.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test.each([
  [0, 1000],
  [300_000, 4000],
  [1e9, 10_000],
])('a peer that was sent %d bytes has %d ms to close its half', (bytesWritten, waitMs) => {
  const socket = Object.assign(new EventEmitter(), { bytesWritten, destroy: jest.fn() });

  closeSoon(socket, systemClock);

  jest.advanceTimersByTime(waitMs - 1);
  expect(socket.destroy).not.toHaveBeenCalled();
  jest.advanceTimersByTime(1);
  expect(socket.destroy).toHaveBeenCalled();
});
