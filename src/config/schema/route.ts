import { looseName } from '../../wire/http/fields.js';
import { isIdempotent } from '../../wire/http/message.js';
import {
  boolean,
  duration,
  fieldText,
  integer,
  matching,
  method,
  path,
  regex,
  size,
  statusRange,
  switchable,
  text,
  token,
  upstreamName,
  type Regex,
} from '../formats.js';
import { refuse } from '../mistake.js';
import { never, withRules, type Rule } from '../rules.js';
import {
  map,
  oneOrMore,
  optional,
  refine,
  required,
  section,
  setting,
  shortOrLong,
  type Infer,
} from '../shape.js';
import { hedge } from './balancing.js';
import { FILTERS, type FiltersConfig } from './filters/index.js';

const hostPattern = matching(
  'a host such as shop.example, *.shop.example or shop.*',
  /^(\*|\*\.[\w.-]+|[\w.-]+(\.\*)?|\[[\da-f:.]+\])(:\d+)?$/i,
);

const prefixPath = refine(path, (prefix) =>
  prefix.endsWith('*') ? refuse('takes all that is under it already; leave out the *') : prefix,
);

const fieldTest = shortOrLong(
  fieldText,
  refine(
    section({
      regex: optional(regex, 'Matches anywhere in the value unless anchored.'),
      present: optional(boolean, 'Whether the header is there at all.'),
    }),
    ({ regex: pattern, present }): Regex | boolean =>
      (pattern && present !== undefined ? undefined : (pattern ?? present)) ??
      refuse('needs exactly one of regex and present'),
  ),
);

const match = withRules(
  section({
    host: optional(oneOrMore(hostPattern), 'The host asked for, in any case and with any port.'),
    prefix: optional(prefixPath, 'Whole leading segments of the path.'),
    exact: optional(path, 'The whole path.'),
    regex: optional(regex, 'Matches anywhere in the path unless anchored.'),
    methods: optional(oneOrMore(method), 'The methods that match.'),
    model: optional(oneOrMore(text), 'The `model` of a JSON body.'),
    headers: setting(map(token, fieldTest), {}, 'Headers, each with its whole value or a test.'),
  }),
  never(
    (it) => [it.prefix, it.exact, it.regex].filter(Boolean).length > 1,
    'takes only one of prefix, exact and regex',
  ),
);

const timeouts = section({
  headers: optional(duration, "Time from the end of the upload to the response's headers."),
  idle: optional(duration, 'Silence in the middle of a body or a tunnel.'),
});

const retry = section({
  attempts: optional(integer(0, 10), 'Further tries after the first; 0 for none.'),
  statuses: optional(
    oneOrMore(statusRange, true),
    'Responses on which an idempotent request is retried.',
  ),
  onTimeout: optional(boolean, 'Retries an idempotent request after `timeouts.headers`.'),
  maxBody: optional(size, 'The most of one request that is kept for another try.'),
});

const split = refine(map(upstreamName, required(integer(0, 1e6), 'Its weight.')), (weights) =>
  [...weights.values()].some(Boolean) ? weights : refuse('needs a weight above 0'),
);

const NAME = optional(
  matching('a name of up to 63 letters, digits, dots, dashes and underscores', /^[\w.-]{1,63}$/),
  'For the status and the access log. A route with a name has metrics of its own.',
);
const MATCH = setting(match, {}, 'What a request must have; all that is set must hold.');

/** What the routes of a listener and of an inbound entry have in common. */
export interface FilteredRoute extends FiltersConfig {
  readonly name?: string | undefined;
  readonly match: Infer<typeof match>;
}

const FILTER_RULES: Rule<FilteredRoute>[] = [
  never(
    (it) => it.rewrite?.prefix && it.match.regex,
    'cannot go with match.regex, which has no prefix to replace; use rewrite.path',
    'rewrite',
    'prefix',
  ),
  never(
    ({ rewrite, match: { regex: pattern } }) =>
      rewrite?.path?.match(/(?<=\$)\d/g)?.some((n) => !pattern || Number(n) > pattern.groups),
    'names a group that match.regex does not have',
    'rewrite',
    'path',
  ),
  never(
    readsWhatAuthSets,
    "sets a header that a variable or a limit's key of this route reads; those come first, and would get the client's own copy",
    'auth',
  ),
  never(
    ({ internal, match: { prefix = '/', exact, regex: pattern } }) =>
      internal && prefix === '/' && !(exact ?? pattern),
    'needs a path in match, or every client would get 404',
    'internal',
  ),
  never((it) => it.respond && it.files, 'takes only one of respond and files'),
  never(
    (it) => it.files?.passMissing && it.files.fallback,
    'takes only one of fallback and passMissing',
    'files',
  ),
];

export const inboundRoute = withRules(
  section({
    name: NAME,
    match: MATCH,
    upstream: optional(upstreamName, 'Where it goes, in place of the app.'),
    ...FILTERS,
    timeouts: setting(timeouts, {}, "In place of the entry's, or the upstream's."),
  }),
  never((it) => it.upstream && answersItself(it), 'cannot go with respond or files', 'upstream'),
  ...FILTER_RULES,
);

const settings = section({
  name: NAME,
  match: MATCH,
  upstream: optional(upstreamName, 'Where it goes.'),
  split: optional(split, 'In place of `upstream`: upstreams, each with its weight.'),
  ...FILTERS,
  timeouts: setting(timeouts, {}, "In place of the upstream's, key by key."),
  retry: setting(retry, {}, "In place of the upstream's, key by key. Its budget still holds."),
  hedge: optional(switchable(hedge), "In place of the upstream's, with a budget of its own."),
  idempotent: setting(
    boolean,
    false,
    'Its requests are safe to send twice, so POSTs and gRPC calls are hedged and retried too.',
  ),
});

export const route = refine(
  withRules(
    settings,
    (it, mistakes) => {
      const targets = [it.upstream, it.split, answersItself(it)].filter(Boolean).length;
      if (targets > 1) mistakes.add('needs exactly one of upstream, split, respond and files');
      else if (targets === 0 && it.files) mistakes.add('needs an upstream, for files.passMissing');
      else if (targets === 0)
        mistakes.add(
          "add upstream: NAME, even if that is the listener's own; or else split, respond or files",
        );
    },
    ...FILTER_RULES,
    never(
      (it) => it.hedge && !it.idempotent && it.match.methods?.some(isIdempotent) === false,
      'would send no copy of these methods; if they are safe to send twice, set idempotent: true',
      'hedge',
    ),
  ),
  ({ upstream, split: weights, ...config }) => ({
    ...config,
    weights: weights ?? new Map(upstream ? [[upstream, 1]] : []),
  }),
);

export type RouteConfig = Infer<typeof route>;
export type InboundRouteConfig = Infer<typeof inboundRoute>;

function answersItself({ respond, files }: FiltersConfig): boolean {
  return respond !== undefined || files?.passMissing === false;
}

function readsWhatAuthSets({
  auth,
  requestHeaders,
  rateLimit,
  concurrency,
}: FiltersConfig): boolean {
  if (!auth) return false;
  const templates = (['set', 'add', 'default'] as const).flatMap((key) => [
    ...(requestHeaders?.[key] ?? []),
  ]);
  const parts = [
    ...templates.flatMap(([, template]) => template),
    ...(rateLimit?.key ?? []),
    ...(concurrency?.key ?? []),
  ];
  const read = parts.flatMap((part) =>
    typeof part === 'object' && (part.kind === 'http' || part.kind === 'header') ? part.name : [],
  );
  const set = [
    auth.basic?.userHeader,
    auth.apiKey?.userHeader,
    ...(auth.request?.copyHeaders ?? []),
  ];
  return set.some((name) => name !== undefined && read.map(looseName).includes(looseName(name)));
}
