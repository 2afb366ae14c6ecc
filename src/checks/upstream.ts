import type { CheckOf } from '../config/schema/check.js';
import { fail, pass, type Probe } from './probe.js';

/** Gives the state of each backend of an upstream. */
export type StatesOf = (
  upstream: string,
  signal: AbortSignal,
) => Promise<readonly string[]> | readonly string[];

export function upstreamProbe(
  { upstream, minHealthy }: CheckOf<'upstream'>,
  statesOf: StatesOf,
): Probe {
  return {
    subject: `upstream ${upstream}`,
    async ask(signal) {
      const states = await statesOf(upstream, signal);
      const healthy = states.filter((state) => state === 'healthy').length;
      // The margin absorbs rounding: 7% of 100 is 7.
      const needed =
        'count' in minHealthy
          ? minHealthy.count
          : Math.max(1, Math.ceil(minHealthy.share * states.length - 1e-9));
      const has = `has ${healthy} of ${states.length} backends healthy`;
      return healthy >= needed ? pass(has) : fail(`${has}, and needs ${needed}`);
    },
  };
}
