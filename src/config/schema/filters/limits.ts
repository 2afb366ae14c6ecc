import { boolean, integer, scalar, size } from '../../formats.js';
import { refuse } from '../../mistake.js';
import { optional, refine, required, section, setting } from '../../shape.js';
import { requestKey } from '../balancing.js';

const PERIOD_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600 };

/** Requests a second. */
const rate = scalar(
  'a rate such as 10/s, 100/m or 5/h',
  (text) => parseFloat(text) / (PERIOD_SECONDS[text.slice(-1)] ?? NaN) || undefined,
  { form: /^\d{1,9}(\.\d+)?r?\/[smh]$/ },
);

/** Bytes a second. */
const speed = refine(
  scalar('a speed such as 1MiB/s', (text) => text.slice(0, -2), { form: /^[\d.]+\w*B\/s$/ }),
  (text, context) => size.read(text, context) || refuse('must be more than nothing'),
);

/** How much of a burst passes at once. */
const undelayed = scalar(
  'true, false or a count',
  (text) => (/^\d/.test(text) ? Number(text) : /^t/i.test(text) ? 0 : Number.MAX_SAFE_INTEGER),
  { form: /^([Tt]rue|TRUE|[Ff]alse|FALSE|\d{1,6})$/ },
);

const SHARED = {
  key: setting(requestKey, 'ip', 'What is counted together. A request with no key is not counted.'),
  status: setting(integer(400, 599), 429, 'The response to a request beyond the limit.'),
  dryRun: setting(boolean, false, 'Counts and logs what it would do, and lets everything pass.'),
};

export const rateLimit = section({
  rate: required(rate, 'Requests for each key.'),
  burst: setting(integer(0, 1e6), 0, 'Requests that may be ahead of that rate.'),
  delay: setting(
    undelayed,
    false,
    'Holds a burst back to the rate. With a count, so many of it still pass at once.',
  ),
  ...SHARED,
});

export const concurrency = section({
  max: required(integer(1, 1e6), 'Requests and tunnels at once, for each key.'),
  ...SHARED,
});

export const bandwidth = section({
  rate: required(speed, 'For each response or tunnel, toward the client.'),
  after: optional(size, 'So much of each goes at full speed.'),
});
