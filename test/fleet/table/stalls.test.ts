import { StallDetector } from '../../../src/fleet/table/stalls.js';
import { tableOf } from '../../support/table.js';

function waiting() {
  const table = tableOf(['a']);
  const stalls = new StallDetector();
  for (let i = 0; i < 300; i++) stalls.answered(100);
  const lease = table.upstream.lease();
  lease.sent();
  const dueInMs = () => {
    const { sinceMs, limitMs } = stalls.nextAlarm(lease);
    return sinceMs + limitMs - table.clock.now();
  };
  return { ...table, stalls, lease, dueInMs };
}

test('a pod that serves other requests is not stuck, however long one takes', () => {
  const { shares, dueInMs, clock } = waiting();
  shares(20, () => ({ ms: 100 }));
  expect(dueInMs()).toBeGreaterThan(0);
  clock.tick(300);
  expect(dueInMs()).toBeLessThan(0);
});

test('a few false alarms put the limit beyond the long requests that raised them', () => {
  const { stalls, lease } = waiting();
  let alarms = 0;
  for (let alarm; (alarm = stalls.nextAlarm(lease)).limitMs < 2000; alarms++)
    stalls.wasFalse(alarm, alarm.sinceMs + 2000);
  expect(alarms).toBeLessThanOrEqual(6);

  for (let i = 0; i < 100_000; i++) stalls.answered(100);
  expect(stalls.nextAlarm(lease).limitMs).toBeLessThan(200);
});

test('a missed poll is a sign of its own, which false alarms of the other leave alone', () => {
  const { stalls, lease, upstream, dueInMs } = waiting();
  for (let i = 0; i < 5; i++) stalls.wasFalse(stalls.nextAlarm(lease), 60_000);
  expect(dueInMs()).toBeGreaterThan(5000);
  upstream.update(lease.backend, { poll: 'silent' }, 'no answer');
  expect(dueInMs()).toBeLessThan(200);
});
