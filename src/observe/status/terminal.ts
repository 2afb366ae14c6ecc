// The status as `plimsoll status` prints it.
import { table } from '../../support/table.js';
import type { BackendStatus, PortStatus, Status, Tone, UpstreamStatus } from './status.js';
import {
  adviceOf,
  amount,
  blockersOf,
  cautionOf,
  identityOf,
  identityProblemOf,
  podOf,
  subjectOf,
  duration,
  factsOf,
  figuresOf,
  NOTHING,
  memoryOf,
  originOf,
  percent,
  problemOf,
  refusalOf,
  restartOf,
  ROUTE_COLUMNS,
  routeErrorOf,
  routeNameOf,
  shownRoutes,
  timeOfDay,
  titleOf,
  toneOf,
  unreportedOf,
  urgencyOf,
  verdictOf,
} from './words.js';

const CHANGES_SHOWN = 10;
const STYLES = { good: '32', bad: '31', warn: '33', plain: '', heading: '1' };

/** Some text, and how it is to stand out. */
type Span = string | readonly [text: string, style: Tone | 'heading'];
type Line = readonly Span[];

interface Column {
  readonly title: string;
  readonly cell: (backend: BackendStatus) => string;
  /** It is left out where no backend has a value. */
  readonly optional?: true;
}

const TEXT_COLUMNS: readonly Column[] = [
  { title: 'BACKEND', cell: ({ address }) => address },
  { title: 'POD', cell: ({ pod }) => pod ?? NOTHING, optional: true },
  { title: 'ZONE', cell: ({ zone }) => zone ?? NOTHING, optional: true },
  { title: 'STATE', cell: ({ state }) => state },
];

const NUMBER_COLUMNS: readonly Column[] = [
  { title: 'LOAD', cell: ({ load }) => amount(load) },
  { title: 'AGE', cell: ({ loadAgeMs }) => duration(loadAgeMs), optional: true },
  { title: 'SHARE', cell: ({ share }) => percent(share) },
  { title: 'DECLINED', cell: ({ declines }) => ifAny(declines), optional: true },
  { title: 'HEDGED', cell: ({ hedges }) => ifAny(hedges), optional: true },
  { title: 'LATENCY', cell: ({ latencyMs }) => duration(latencyMs) },
  { title: 'ERRORS', cell: ({ recentFailures }) => String(recentFailures) },
  { title: 'IN-FLIGHT', cell: ({ inFlight }) => String(inFlight) },
];

export function renderStatus(status: Status, colour: boolean): string[] {
  const blocks = [
    readinessLines(status),
    configLines(status),
    ...status.upstreams.map(upstreamLines),
    inboundLines(status),
    ...(status.ports ?? []).map(routeLines),
    changeLines(status),
  ];
  return blocks
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index === 0 ? lines : [[], ...lines]))
    .map((line) => line.map((span) => paint(span, colour)).join(''));
}

/** Spells out what a terminal would act on, or would hide: controls, and changes of direction. */
export function harmless(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function paint(span: Span, colour: boolean): string {
  const [text, style] = typeof span === 'string' ? [span, 'plain' as const] : span;
  const code = colour && STYLES[style];
  return code ? `\x1b[${code}m${harmless(text)}\x1b[0m` : harmless(text);
}

function readinessLines(status: Status): Line[] {
  const blockers = blockersOf(status).map(({ name }) => name);
  const headline: Line = status.ready
    ? [['Ready', 'good'], status.checks.length === 0 ? ' (there are no checks)' : '']
    : [['Not ready', 'bad'], `, because of ${blockers.join(', ')}`];
  const rows = table(
    status.checks.map(({ name, group, optional, detail }) => [
      `${group === null ? '' : '  '}${harmless(name)}`,
      `${detail}${optional ? ' (optional)' : ''}`,
    ]),
    2,
  );
  return [
    headline,
    ...status.checks.map((check, index) => ['  ', verdictOf(check), `  ${rows[index] ?? ''}`]),
  ];
}

function configLines(status: Status): Line[] {
  const { config } = status;
  const [origin, restart] = [originOf(config), restartOf(config)];
  const lines: Line[] = [podOf(status), identityOf(status), origin].flatMap((text) =>
    text ? [[text]] : [],
  );
  for (const line of refusalOf(config)) lines.push(['  ', [line, 'bad']]);
  const noIdentity = identityProblemOf(status);
  if (noIdentity) lines.push(['  ', [noIdentity, 'bad']]);
  if (restart) lines.push(['  ', [restart, 'warn']]);
  // An older sidecar says nothing of its memory.
  const shortage = 'memory' in status && memoryOf(status.memory);
  if (shortage) lines.push(['  ', [shortage, 'bad']]);
  return lines;
}

function upstreamLines(upstream: UpstreamStatus): Line[] {
  const { name, backends, fallback } = upstream;
  const problem = problemOf(upstream);
  const unreported = unreportedOf(upstream);
  const lines: Line[] = [[[`Upstream ${name}`, 'heading'], `: ${factsOf(upstream).join('; ')}`]];
  if (problem) lines.push(['  ', [problem, 'bad']]);
  const caution = cautionOf(upstream);
  if (caution) lines.push(['  ', [caution, 'warn']]);
  for (const advice of adviceOf(upstream)) lines.push(['  ', [advice, 'warn']]);
  lines.push(
    ...backendLines([
      ...backends.toSorted((a, b) => urgencyOf(b) - urgencyOf(a)),
      ...(fallback ? [{ ...fallback, address: `${fallback.address} (fallback)` }] : []),
    ]),
  );
  if (unreported) lines.push(['  ', unreported]);
  return lines;
}

function backendLines(backends: readonly BackendStatus[]): Line[] {
  if (backends.length === 0) return [];
  const wanted = ({ cell, optional }: Column): boolean =>
    !optional || backends.some((backend) => cell(backend) !== NOTHING);
  const text = TEXT_COLUMNS.filter(wanted);
  const columns = [...text, ...NUMBER_COLUMNS.filter(wanted)];
  const [heading = '', ...rows] = table(
    [
      columns.map(({ title }) => title),
      ...backends.map((backend) => columns.map(({ cell }) => harmless(cell(backend)))),
    ],
    text.length,
  );
  return [
    [`  ${heading}  WHY`],
    ...backends.map((backend, index): Line => {
      const tone = toneOf(backend);
      const row = `${rows[index] ?? ''}${backend.why === null ? '' : `  ${backend.why}`}`;
      return ['  ', [row, tone === 'good' ? 'plain' : tone]];
    }),
  ];
}

function inboundLines({ inbound }: Status): Line[] {
  return inbound.map((entry) => [
    [`Inbound ${entry.listen}`, 'heading'],
    `: ${[`to ${entry.app}`, ...figuresOf(entry)].join('; ')}`,
  ]);
}

function routeLines(port: PortStatus): Line[] {
  const { routes, more } = shownRoutes(port.routes);
  const [heading = '', ...rows] = table(
    [
      [
        'ROUTE',
        ...ROUTE_COLUMNS.map(({ title }) => title.toUpperCase().replace(' ', '-')),
        'LAST-ERROR',
      ],
      ...routes.map((route) => [
        harmless(routeNameOf(route)),
        ...ROUTE_COLUMNS.map(({ cell }) => cell(route)),
        routeErrorOf(route) ?? '',
      ]),
    ],
    Infinity,
  );
  return [
    [[titleOf(port), 'heading'], ': routes, in the last minute'],
    [`  ${heading}`],
    ...routes.map((route, index): Line => [
      '  ',
      [rows[index] ?? '', routeErrorOf(route) ? 'bad' : 'plain'],
    ]),
    ...(more ? [[`  ${more}`]] : []),
  ];
}

function changeLines({ changes }: Status): Line[] {
  const lines = changes
    .slice(0, CHANGES_SHOWN)
    .map((change) => [`  ${timeOfDay(change.at)}  ${subjectOf(change)}: ${change.text}`]);
  return lines.length === 0 ? [] : [[['Recent changes', 'heading']], ...lines];
}

/** A sidecar of an earlier version gives no such count. */
function ifAny(count: number): string {
  return count > 0 ? String(count) : NOTHING;
}
