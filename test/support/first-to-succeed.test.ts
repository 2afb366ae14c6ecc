import { firstToSucceed } from '../../src/support/first-to-succeed.js';
import { FakeClock } from './runtime.js';

function race(count) {
  const [clock, stop, discard, begun] = [new FakeClock(), new AbortController(), jest.fn(), []];
  const attempt = (signal) =>
    new Promise((resolve, reject) => begun.push({ signal, resolve, reject }));
  const result = firstToSucceed(Array(count).fill(attempt), {
    clock,
    signal: stop.signal,
    attemptDelayMs: 100,
    isFinal: (error) => error === 'final',
    discard,
  }).catch((error) => ({ error }));
  return { clock, stop, discard, begun, result };
}

test('the next try begins at a failure, and the last failure is given', async () => {
  const { clock, begun, result } = race(2);
  begun[0].reject('first');
  await clock.advance(0);
  begun[1].reject('second');
  expect(await result).toEqual({ error: 'second' });
  expect(clock.pending).toBe(0);
});

test('a slow try goes on beside the next, and can still win', async () => {
  const { clock, begun, result, discard } = race(3);
  await clock.advance(99);
  expect(begun).toHaveLength(1);
  await clock.advance(1);
  begun[0].resolve('slow');
  expect(await result).toBe('slow');
  expect(begun.map(({ signal }) => signal.aborted)).toEqual([false, true]);

  begun[1].resolve('late');
  await clock.advance(1000);
  expect(discard.mock.calls).toEqual([['late']]);
  expect(begun).toHaveLength(2);
});

test.each([
  ['a final failure', ({ begun }) => begun[0].reject('final')],
  ['the signal', ({ stop }) => stop.abort('final')],
])('%s ends it', async (_name, end) => {
  const running = race(2);
  end(running);
  expect(await running.result).toEqual({ error: 'final' });
  await running.clock.advance(1000);
  expect(running.begun).toHaveLength(1);
});
