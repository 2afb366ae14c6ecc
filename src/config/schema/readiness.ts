import { addressOfUrl, atPort } from '../../wire/net/address.js';
import {
  boolean,
  delay,
  duration,
  httpUrl,
  integer,
  matching,
  name,
  oneOf,
  scalar,
} from '../formats.js';
import { refuse, type Collector, type Path } from '../mistake.js';
import { whereKnown } from '../partial-values.js';
import { derived, never, withRules } from '../rules.js';
import {
  withSubject,
  list,
  optional,
  required,
  section,
  setting,
  shorthand,
  variants,
  type Infer,
  type Shape,
} from '../shape.js';
import { CHECKS, type AddressedCheckConfig, type CheckOf } from './check.js';

const ITEM = {
  name: optional(name, 'Shown on its line, and the `NAME` of `/readyz/NAME`.'),
  optional: setting(boolean, false, 'Shown, but never fails the pod.'),
  rise: setting(integer(1, 100), 1, 'Passes in a row before a failing check counts as passing.'),
  fall: setting(integer(1, 100), 1, 'Failures in a row before a passing check counts as failing.'),
  interval: optional(duration, 'Runs it in the background this often; probes get its last result.'),
  timeout: optional(
    duration,
    'Default: `interval` in the background, else what `readiness.timeout` allows.',
  ),
};

const pathOrUrl = matching(
  'a path or URL such as /healthz (escape spaces as %20)',
  /^(\/|https?:\/\/)[!-~]*$/i,
);

function item<T>(subject: Shape<T>): Shape<Infer<ReturnType<typeof withSubject<typeof ITEM, T>>>> {
  return shorthand(
    pathOrUrl,
    (text) => (text.startsWith('/') ? 'path' : 'url'),
    withSubject(ITEM, subject),
  );
}

const groupSettings = section({
  type: setting(oneOf('group'), 'group', 'Passes when enough of its checks do.'),
  require: setting(
    scalar('all, any or a count', (text) => (/^(all|any|[1-9]\d*)$/.test(text) ? text : undefined)),
    'all',
    'How many must pass. Optional ones are not counted.',
  ),
  checks: required(list(item(variants(CHECKS))), 'Its checks, which cannot be groups.'),
});

function requiredCount(checks: readonly { readonly optional: boolean }[]): number {
  return checks.filter((check) => !check.optional).length;
}

const group = withRules(
  derived(groupSettings, {
    needed: ({ require, checks }) =>
      ({ all: requiredCount(checks), any: 1 })[require] ?? Number(require),
  }),
  never((it) => requiredCount(it.checks) === 0, 'needs a check that is not optional', 'checks'),
  ({ needed, checks }, mistakes) => {
    const requiredChecks = requiredCount(checks);
    if (requiredChecks === 0 || needed <= requiredChecks) return;
    mistakes.add(`asks for ${needed} of only ${requiredChecks} checks`, 'require');
  },
);

const entry = item(variants({ ...CHECKS, group }));
type Entry = Infer<typeof entry>;

export interface GroupConfig {
  readonly type: 'group';
  readonly needed: number;
  readonly checks: readonly ReadinessCheckConfig[];
}

/** A readiness check with nothing left to defaults. */
export interface ReadinessCheckConfig extends Pick<
  Entry,
  'optional' | 'rise' | 'fall' | 'interval'
> {
  /** Unique among all checks. */
  readonly name: string;
  /** Whether the user gave the name. */
  readonly named: boolean;
  readonly timeout: number;
  readonly subject: AddressedCheckConfig | GroupConfig;
}

const NO_SERVER = 'needs a server: give it a url or an address, or set readiness.target';

/** Resolves a check's address. One that names no server gets that of `target`. */
export function aim(
  check: CheckOf<keyof typeof CHECKS>,
  target: URL | undefined,
): AddressedCheckConfig {
  if (check.type === 'dns' || check.type === 'upstream') return check;
  const server = check.address ?? (target && addressOfUrl(target));
  if (!server) refuse(NO_SERVER);
  const listed = 'password' in check ? (check.url?.servers ?? []) : [];
  const aimed = {
    address: atPort(server, check.port),
    // An explicit `address` replaces all the servers of the URL.
    alternates: server === listed[0] ? listed.slice(1).map((each) => atPort(each, check.port)) : [],
  };
  if (check.type !== 'http' || check.address || !target) return { ...check, ...aimed };
  return { ...check, ...aimed, base: target };
}

/** Reserved out of `readiness.timeout`, so that the probe's response is sent within it too. */
const RESPONSE_MARGIN_MS = 20;

function resolveChecks(
  entries: readonly Entry[],
  target: URL | undefined,
  roundMs: number,
): ReadinessCheckConfig[] {
  const given = entries
    .flatMap((each) => [each, ...(each.subject.type === 'group' ? each.subject.checks : [])])
    .map((each) => each.name);
  const taken = new Set<string>();
  const maxTimeoutMs = roundMs - Math.min(RESPONSE_MARGIN_MS, roundMs / 10);

  const nameOf = ({ name: own, subject }: Entry): string => {
    const stem =
      subject.type === 'http' ? (subject.path?.replace(/\?.*/, '') ?? 'http') : subject.type;
    let unique = own ?? stem;
    for (let n = 2; !own && (taken.has(unique) || given.includes(unique)); n++)
      unique = `${stem}-${n}`;
    taken.add(unique);
    return unique;
  };
  const resolve = (each: Entry): ReadinessCheckConfig => {
    const { subject, interval, timeout = interval ?? maxTimeoutMs } = each;
    return {
      ...each,
      name: nameOf(each),
      named: each.name !== undefined,
      timeout: interval === undefined ? Math.min(timeout, maxTimeoutMs) : timeout,
      subject:
        subject.type === 'group'
          ? { ...subject, checks: subject.checks.map(resolve) }
          : aim(subject, target),
    };
  };
  return entries.map(resolve);
}

const settings = section({
  target: optional(httpUrl, 'The base of bare paths: the app.'),
  timeout: setting(duration, '800ms', "A whole round; keep it inside the kubelet's time-out."),
  cache: setting(delay, '500ms', "How long a check's result is reused."),
  checks: setting(list(entry), [], 'All run in parallel. With none, the pod is always ready.'),
});

function checkEntries(round: Infer<typeof settings>, mistakes: Collector): void {
  const names = new Set<string | undefined>();
  const check = (it: Entry, path: Path): void => {
    const forbid = (isBroken: () => unknown, problem: string, ...key: Path): void => {
      if (whereKnown(isBroken)) mistakes.add(problem, ...path, ...key);
    };
    const own = whereKnown(() => it.name);
    forbid(() => own && names.has(own), `"${own ?? ''}" is the name of another check`, 'name');
    names.add(own);
    forbid(
      () => it.interval === undefined && (it.timeout ?? 0) > round.timeout,
      'is longer than readiness.timeout; set interval to run it in the background',
      'timeout',
    );
    const { subject } = it;
    if (subject.type === 'group') {
      forbid(() => it.interval ?? it.timeout, "interval and timeout belong on a group's checks");
      checkAll(subject.checks, path);
    } else if ('address' in subject) {
      forbid(() => !subject.address && !round.target, NO_SERVER);
    }
  };
  const checkAll = (entries: readonly Entry[], path: Path): void =>
    entries.forEach((each, index) => whereKnown(() => check(each, [...path, 'checks', index])));
  checkAll(round.checks, []);
}

export const readiness = derived(withRules(settings, checkEntries), {
  checks: (it) => resolveChecks(it.checks, it.target, it.timeout),
});

export type ReadinessConfig = Infer<typeof readiness>;
