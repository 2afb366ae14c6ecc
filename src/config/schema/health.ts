import { boolean, duration, integer, percentage, statusRange } from '../formats.js';
import { never, withRules } from '../rules.js';
import { withSubject, oneOrMore, section, setting, variants, type Infer } from '../shape.js';
import { SERVER_CHECKS } from './check.js';

export const SCHEDULE = {
  interval: setting(duration, '2s', 'Time between checks of one backend.'),
  timeout: setting(duration, '1s', 'Time for one check, all its phases together.'),
  rise: setting(integer(1, 100), 2, 'Passes in a row that make an unhealthy backend healthy.'),
  fall: setting(integer(1, 100), 3, 'Failures in a row that make a healthy backend unhealthy.'),
};

export const backendCheck = withRules(
  withSubject(
    {
      ...SCHEDULE,
      concurrency: setting(integer(1, 10_000), 32, 'Checks that run at once, at most.'),
    },
    variants(SERVER_CHECKS),
  ),
  // A database's URL also holds the login, so it is allowed, and its host is ignored.
  never(
    ({ subject }) => !('password' in subject) && subject.address,
    'goes to each backend, so it takes path and port, and no url or address',
  ),
);

export const passive = section({
  maxFails: setting(
    integer(0, 1000),
    5,
    'Failures in a row that eject a backend; 0 turns ejection off.',
  ),
  failTimeout: setting(
    duration,
    '10s',
    "The time within which they must come, and the first ejection's length.",
  ),
  statuses: setting(oneOrMore(statusRange, true), '5xx', 'The responses that count as failures.'),
  outliers: setting(
    boolean,
    true,
    "Also ejects a backend whose error rate is far above its peers'.",
  ),
  maxEjected: setting(percentage, '50%', 'The share of backends that may be ejected at once.'),
  maxBackOff: setting(duration, '5m', 'The longest that one ejection lasts.'),
});

export type BackendCheckConfig = Infer<typeof backendCheck>;
export type PassiveConfig = Infer<typeof passive>;
