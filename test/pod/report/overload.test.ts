import { EventClock } from '../../../bench/simulation/event-clock.js';
import { seeded } from '../../../bench/simulation/simulate.js';
import { FULL } from '../../../src/fleet/table/choice.js';
import { AppPort } from '../../../src/pod/report/app-port.js';
import { tcpAddress } from '../../../src/wire/net/address.js';

const PATIENCE_MS = 1000;
const RUN_MS = 300_000;

/** In simulated time: the share of its capacity that an app answers in time, at 150% of it. It finishes abandoned work. */
async function goodput(workers, workMs, maxInFlight) {
  const [clock, random] = [new EventClock(), seeded(1)];
  const port = new AppPort({ app: tcpAddress('app', 80), maxInFlight }, undefined, clock);
  const freeAtMs = Array(workers).fill(0);
  let inTime = 0;

  function request() {
    let lease;
    const start = () => {
      const next = port.lease();
      if (next === FULL) return false;
      (lease = next).sent();
      const worker = freeAtMs.indexOf(Math.min(...freeAtMs));
      freeAtMs[worker] = Math.max(freeAtMs[worker], clock.now()) + workMs * (0.5 + random());
      clock.after(freeAtMs[worker] - clock.now(), () => {
        if (lease.outcome.kind === 'expired') return;
        patience.cancel();
        inTime++;
        lease.answered(200);
        lease.release();
      });
      return true;
    };
    const waiter = { retry: start, giveUp: () => undefined };
    const patience = clock.after(PATIENCE_MS, () =>
      lease ? lease.expire() : port.queue.leave(waiter),
    );
    if (!start()) port.queue.join(waiter, { size: 1000, timeout: 10_000 });
    clock.after((-Math.log(1 - random()) * workMs) / workers / 1.5, request);
  }
  request();
  await clock.runUntil(RUN_MS);
  return inTime / ((RUN_MS * workers) / workMs);
}

test.each([
  [1, 20],
  [1, 100],
  [1, 250],
  [4, 50],
  [16, 400],
])(
  'with %d workers and %d ms of work, a limit keeps an overloaded app of use',
  async (workers, workMs) => {
    expect(await goodput(workers, workMs, workers)).toBeGreaterThanOrEqual(0.85);
    expect(await goodput(workers, workMs, undefined)).toBeLessThan(0.05);
  },
);
