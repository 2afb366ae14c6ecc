import {
  boolean,
  duration,
  integer,
  matching,
  percentage,
  size,
  switchable,
  upstreamName,
} from '../../formats.js';
import { refuse } from '../../mistake.js';
import { never, withRules } from '../../rules.js';
import {
  securitySetting,
  optional,
  refine,
  required,
  section,
  setting,
  type Values,
} from '../../shape.js';
import { cache, compress, errors, files, respond } from './answers.js';
import { access, auth, cors, signedLink } from './guards.js';
import { requestHeaders, responseHeaders } from './headers.js';
import { bandwidth, concurrency, rateLimit } from './limits.js';

const rewrite = withRules(
  section({
    prefix: optional(
      matching('a path that starts with /, with no query', /^\/[!"$->@-~]*$/),
      'Replaces what `match.prefix` or `match.exact` matched; with neither, goes before the path.',
    ),
    path: optional(
      matching('a path that starts with /', /^\/[!"$-~]*$/),
      "Replaces the whole path. `$1` to `$9` are the groups of `match.regex`. The request's query follows any that it has.",
    ),
    host: optional(
      matching('a host such as shop.example', /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i),
      'Replaces `Host`. `X-Forwarded-Host` keeps the original.',
    ),
    redirects: setting(
      boolean,
      true,
      "Changes the prefix and the host back in a response's `Location`.",
    ),
    cookiePath: setting(
      boolean,
      false,
      "Changes the prefix back in a cookie's `Path`, except in a `__Host-` cookie.",
    ),
  }),
  never((it) => it.cookiePath && !it.prefix, 'needs prefix', 'cookiePath'),
  never((it) => it.prefix && it.path, 'takes only one of prefix and path'),
);

const mirror = section({
  upstream: required(upstreamName, 'Gets the copies. Its responses are dropped.'),
  share: setting(percentage, '100%', 'The share of requests that are copied.'),
  maxInFlight: setting(integer(1, 10_000), 100, 'Copies at once; further ones are dropped.'),
  timeout: setting(duration, '30s', 'How long a copy may outlast its request.'),
});

const maxBody = refine(
  size,
  (bytes) => bytes || refuse('must be more than nothing; leave it out for no limit'),
);

const buffer = refine(size, (bytes) =>
  bytes > 0 && bytes <= 32 * 2 ** 20
    ? bytes
    : refuse('must be more than nothing, and 32MiB at most'),
);

/** Each is off unless it is set. */
export const FILTERS = {
  internal: securitySetting(boolean, 'Only an `X-Accel-Redirect` leads here. A client gets 404.'),
  access: securitySetting(access, 'Which clients and methods may pass.'),
  cors: optional(cors, "Lets other sites' scripts call the route, and answers their preflights."),
  rateLimit: optional(rateLimit, 'Limits how often requests come.'),
  concurrency: optional(concurrency, 'Limits how many are open at once.'),
  maxBody: optional(maxBody, 'A request with a larger body gets 413.'),
  signedLink: securitySetting(
    signedLink,
    'Only a link that `plimsoll sign` could have made passes.',
  ),
  auth: securitySetting(auth, 'Who may pass. All that are set must agree.'),
  bandwidth: optional(bandwidth, 'Limits how fast a response goes out.'),
  buffer: optional(
    buffer,
    'A body of unknown length, except in gRPC, is read whole and sent on with a length and no trailers. A larger one gets 413. At most 32 MiB.',
  ),
  compress: optional(switchable(compress), 'Compresses responses, with brotli or gzip.'),
  accel: optional(
    boolean,
    "Obeys a response's `X-Accel-Redirect`, `-Expires` and `-Limit-Rate`, and removes every `X-Accel-` header.",
  ),
  mirror: optional(mirror, 'Sends copies of requests to another upstream.'),
  cache: optional(switchable(cache), 'Stores responses, as a shared cache by RFC 9111.'),
  rewrite: optional(rewrite, 'Changes where the request points.'),
  requestHeaders: optional(requestHeaders, 'Changes to the request.'),
  responseHeaders: optional(responseHeaders, 'Changes to the response.'),
  errors: optional(errors, "Pages in place of Plimsoll's own errors, by status."),
  respond: optional(respond, 'A fixed response, in place of an upstream.'),
  files: optional(files, 'Serves the files of a folder, in place of an upstream.'),
};

export type FilterName = keyof typeof FILTERS;
export type FiltersConfig = Values<typeof FILTERS>;
export type SettingsOf<N extends FilterName> = Exclude<FiltersConfig[N], undefined | false>;

export const FILTER_NAMES = Object.keys(FILTERS) as FilterName[];
