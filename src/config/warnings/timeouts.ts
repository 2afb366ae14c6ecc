import { formatDuration } from '../../support/clock.js';
import type { Config } from '../schema/index.js';
import { forEachKnown, type Warn } from './warn.js';

type Limit = readonly [setting: string, ms: number | false | undefined];

export function timeoutWarnings(config: Config, warn: Warn): void {
  const warnIfLonger = (
    place: string,
    limits: () => readonly [Limit, Limit],
    result: string,
  ): void =>
    warn(() => {
      const [[inner, innerMs], [outer, outerMs]] = limits();
      if (!innerMs || !outerMs || innerMs <= outerMs) return false;
      return `${place}: ${inner} (${formatDuration(innerMs)}) is longer than ${outer} (${formatDuration(outerMs)}), so ${result}`;
    });
  const checkConnectTimeout = (
    place: string,
    read: () => { connect: number; headers?: number | undefined },
  ): void =>
    warnIfLonger(
      place,
      () => [
        ['timeouts.connect', read().connect],
        ['timeouts.headers', read().headers],
      ],
      'a request can wait longer for a connection than it may for its answer',
    );

  forEachKnown(
    () => config.upstreams,
    (it, name) => {
      const place = `upstreams.${name}`;
      checkConnectTimeout(place, () => it.timeouts);
      warnIfLonger(
        place,
        () => [
          ['check.timeout', it.check?.timeout],
          ['check.interval', it.check?.interval],
        ],
        'a backend that hangs is checked less often than that',
      );
      warnIfLonger(
        place,
        () => [
          ['load.timeout', it.load && it.load.timeout],
          ['load.interval', it.load && it.load.interval],
        ],
        'a slow report is out of date when it comes',
      );
      warnIfLonger(
        place,
        () => [
          ['passive.failTimeout', it.passive && it.passive.failTimeout],
          ['passive.maxBackOff', it.passive && it.passive.maxBackOff],
        ],
        'the first ejection is cut short',
      );
      warnIfLonger(
        place,
        () => [
          ['queue.timeout', it.maxInFlight && it.queue.timeout],
          ['timeouts.headers', it.timeouts.headers],
        ],
        'a request can wait longer in the queue than it may for its answer',
      );
    },
  );
  forEachKnown(
    () => config.inbound,
    (it, index) => checkConnectTimeout(`inbound[${index}]`, () => it.timeouts),
  );
  forEachKnown(
    () => config.readiness.checks,
    ({ name, timeout, interval }) =>
      warnIfLonger(
        `the readiness check ${name}`,
        () => [
          ['timeout', timeout],
          ['interval', interval],
        ],
        'it runs less often than that while it hangs',
      ),
  );
}
