import { systemClock, type Clock } from '../../src/support/clock.js';

/** Reads the same in every process of a machine, so that they agree on when a phase begins. */
export const machineClock: Clock = {
  now: () => Number(process.hrtime.bigint()) / 1e6,
  after: (delayMs, run) => systemClock.after(Math.ceil(delayMs), run),
};
