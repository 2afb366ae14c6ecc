import { WaitQueue } from '../../src/support/wait-queue.js';
import { FakeClock } from './runtime.js';

function queueOf(standsAfterMs?) {
  const clock = new FakeClock();
  const it = { clock, queue: new WaitQueue(clock, standsAfterMs), room: 0, events: [] };
  it.join = (name, own = {}) => {
    const waiter = {
      retry: () => it.room > 0 && it.room-- > 0 && it.events.push(name) > 0,
      giveUp: (why) => it.events.push(`${name}: ${why}`),
      ...own,
    };
    it.queue.join(waiter, { size: 3, timeout: 1000 });
    return waiter;
  };
  it.offer = (room) => {
    it.room = room;
    it.queue.wake();
  };
  return it;
}

test('it serves in order, and is bounded in number and in time', async () => {
  const it = queueOf();
  for (const name of 'abcd') it.join(name);
  it.offer(2);
  await it.clock.advance(1000);
  expect(it.events).toEqual(['d: overflow', 'a', 'b', 'c: timeout']);
  expect([it.queue.length, it.clock.pending]).toEqual([0, 0]);
});

test('a standing queue serves the newest, and drops the oldest', async () => {
  const it = queueOf(() => 250);
  for (const name of 'abc') it.join(name);
  await it.clock.advance(250);
  it.join('d');
  it.offer(2);
  expect(it.events).toEqual(['a: overflow', 'd', 'c']);
});

test('one that waits for a particular place holds up no other', () => {
  const it = queueOf();
  it.join('a', { pinned: true, retry: () => false });
  it.join('b');
  it.offer(1);
  expect([it.events, it.queue.length]).toEqual([['b'], 1]);
});

test('a waiter that ends the wait of the next one does not hide those behind it', () => {
  const it = queueOf();
  it.join('a', { retry: () => it.queue.leave(second) ?? true });
  const second = it.join('b');
  it.join('c');
  it.offer(2);
  expect([it.events, it.queue.length]).toEqual([['c'], 0]);
});
