// Many pods' statuses as one: what each says of itself, and what they say together of their backends.
import { table } from '../../support/table.js';
import type { Status } from '../status/status.js';
import { harmless } from '../status/terminal.js';
import {
  blockersOf,
  count,
  memoryOf,
  NOTHING,
  routeErrorOf,
  routeNameOf,
} from '../status/words.js';

const MAX_REASON = 200;
/** Of one pod's problems, and of one Service's pods in trouble, the table has so many. */
const SHOWN = { problems: 3, backends: 10 };

/** What `--json` prints. */
export interface Summary {
  readonly pods: readonly PodSummary[];
  /** More pods match than were asked. */
  readonly hasMore: boolean;
  readonly services: readonly ServiceSummary[];
}

export interface PodSummary {
  readonly name: string;
  readonly namespace: string;
  readonly state: 'ready' | 'not ready' | 'unreachable';
  readonly version: string | null;
  readonly problems: readonly string[];
}

interface ServiceSummary {
  /** As `name.namespace`, or else the upstream's name. */
  readonly name: string;
  readonly backends: number;
  /** Those that any caller finds in trouble, the most blamed first. */
  readonly troubled: readonly Blame[];
  /** How many sound ones most of their callers pass over, as for being slow or drained. */
  readonly avoided: number;
}

interface Blame {
  readonly address: string;
  readonly pod: string | null;
  /** The pods that have it as a backend, and those of them that find it in trouble. */
  readonly callers: number;
  readonly complaints: number;
  /** More than half of them do. */
  readonly agreed: boolean;
  /** As one of them gives it. */
  readonly why: string | null;
}

/** `answer` is the pod's status, or why there is none. */
export function podSummary(name: string, namespace: string, answer: Status | string): PodSummary {
  if (typeof answer === 'string')
    return { name, namespace, state: 'unreachable', version: null, problems: [brief(answer)] };
  // A sidecar of an earlier version leaves some of these out.
  const { ready, version = null, memory, ports = [], identity } = answer as Partial<Status>;
  const problems = [
    ...blockersOf(answer).map((check) => `${check.name}: ${check.detail}`),
    answer.config.error && `a reload was refused: ${answer.config.error}`,
    identity?.problem,
    memory && memoryOf(memory),
    ...answer.upstreams.map((each) => each.problem && `upstream ${each.name}: ${each.problem}`),
    ...ports
      .flatMap(({ routes }) => routes)
      .filter(({ lastMinute }) => 2 * lastMinute.errors > lastMinute.requests)
      .map((route) => `route ${routeNameOf(route)} fails: ${routeErrorOf(route) ?? ''}`),
  ].flatMap((text) => (text ? brief(text) : []));
  return { name, namespace, state: ready ? 'ready' : 'not ready', version, problems };
}

interface Ballot {
  readonly address: string;
  readonly pod: string | null;
  readonly upstream: string;
  service: string | undefined;
  callers: number;
  complaints: number;
  avoiders: number;
  why: string | null;
}

/** A backend is known by its pod and address, since its callers may each call the upstream something else. */
export class Votes {
  readonly #ballots = new Map<string, Ballot>();

  add({ upstreams }: Status): void {
    const [seen, blamed, avoided] = [new Set<Ballot>(), new Set<Ballot>(), new Set<Ballot>()];
    for (const { name: upstream, service, backends } of upstreams)
      for (const { address, pod, troubled, why } of backends) {
        const key = `${pod ?? upstream} ${address}`;
        const counts = { callers: 0, complaints: 0, avoiders: 0 };
        const fresh = { address, pod, upstream, service, ...counts, why: null };
        const ballot = this.#ballots.get(key) ?? fresh;
        this.#ballots.set(key, ballot);
        ballot.service ??= service;
        seen.add(ballot);
        if (troubled) blamed.add(ballot);
        else if (why) avoided.add(ballot);
        if (troubled && why) ballot.why ??= brief(why);
      }
    for (const ballot of seen) ballot.callers++;
    for (const ballot of blamed) ballot.complaints++;
    for (const ballot of avoided) ballot.avoiders++;
  }

  services(): ServiceSummary[] {
    const byName = new Map<string, Ballot[]>();
    for (const ballot of this.#ballots.values()) {
      const name = ballot.service ?? ballot.upstream;
      const ballots = byName.get(name) ?? [];
      ballots.push(ballot);
      byName.set(name, ballots);
    }
    return [...byName]
      .sort(([a], [b]) => a.localeCompare(b))
      .map(([name, ballots]) => ({
        name,
        backends: ballots.length,
        troubled: ballots
          .filter(({ complaints }) => complaints > 0)
          .sort((a, b) => b.complaints / b.callers - a.complaints / a.callers)
          .map(({ address, pod, callers, complaints, why }) => {
            return { address, pod, callers, complaints, agreed: 2 * complaints > callers, why };
          }),
        avoided: ballots.filter(({ avoiders, callers }) => 2 * avoiders > callers).length,
      }));
  }
}

export function renderSummary({ pods, hasMore, services }: Summary): string[] {
  const hasNamespaces = new Set(pods.map(({ namespace }) => namespace)).size > 1;
  const urgency = ({ state, problems }: PodSummary): number =>
    state === 'ready' ? Math.min(1, problems.length) : 2;
  const rows = pods
    .toSorted((a, b) => urgency(b) - urgency(a))
    .map(({ name, namespace, state, version, problems }) => [
      hasNamespaces ? `${namespace}/${name}` : name,
      state,
      version ?? NOTHING,
      firstOf(problems, SHOWN.problems).join('; '),
    ]);
  const versions = tallied(
    pods.flatMap(({ version }) => version ?? []),
    ' of ',
  );
  return [
    `${count(pods.length, 'pod')}: ${tallied(pods.map(({ state }) => state))}`,
    ...(versions ? [`Versions: ${versions}`] : []),
    ...(hasMore ? ['More pods match, and were not asked. Narrow the selector.'] : []),
    '',
    ...indented([['POD', 'STATE', 'VERSION', 'WHY'], ...rows]),
    ...services.flatMap(serviceLines),
  ].map(harmless);
}

function serviceLines({ name, backends, troubled, avoided }: ServiceSummary): string[] {
  const agreed = troubled.filter((each) => each.agreed).length;
  const verdict = agreed > 0 ? `most callers find ${agreed} in trouble` : 'no agreement on trouble';
  const rows = troubled
    .slice(0, SHOWN.backends)
    .map(({ pod, address, callers, complaints, agreed: isAgreed, why }) => [
      pod ?? address,
      `${isAgreed ? '' : 'only '}${complaints} of ${callers}`,
      why ?? '',
    ]);
  const passedOver = avoided > 0 ? `, ${avoided} passed over` : '';
  const hidden = troubled.length - rows.length;
  return [
    '',
    `${name}: ${count(backends, 'backend')}, ${rows.length > 0 ? verdict : 'none in trouble'}${passedOver}`,
    ...(rows.length > 0 ? indented([['BACKEND', 'CALLERS', 'WHY'], ...rows]) : []),
    ...(hidden > 0 ? [`  and ${hidden} more`] : []),
  ];
}

function indented(rows: readonly string[][]): string[] {
  const cells = rows.map((row) => row.map(harmless));
  return table(cells, Infinity).map((line) => `  ${line}`);
}

/** Such as "3 ready, 1 unreachable". */
function tallied(words: readonly string[], between = ' '): string {
  return [...new Set(words)]
    .sort()
    .map((word) => `${words.filter((each) => each === word).length}${between}${word}`)
    .join(', ');
}

function firstOf(texts: readonly string[], most: number): readonly string[] {
  return texts.length > most ? [...texts.slice(0, most), `and ${texts.length - most} more`] : texts;
}

function brief(text: string): string {
  const line = text.replaceAll(/\s+/g, ' ');
  return line.length > MAX_REASON ? `${line.slice(0, MAX_REASON)}…` : line;
}
