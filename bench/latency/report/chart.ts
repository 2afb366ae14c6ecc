import { NAMES, type Role } from '../contenders/names.js';
import { distinct, times } from '../../support/lists.js';
import type { Results } from '../results.js';
import { BALANCERS, DEADLINE_MS, isOverload, isReal, type ScenarioName } from '../scenarios.js';
import { contendersOf, scoreOf, scoresOf, type Score } from './scores.js';

const MARGIN = 20;
const LABELS = 160;
const PANEL = 190;
const PANELS_ACROSS = 4;
const LONGEST_BAR = 130;
const ROW = 20;
const TITLE = 74;
const HEADING = 56;
const MIN_WIDTH = 620;

const CAPTIONS: Readonly<Record<ScenarioName, string>> = {
  gunicorn: 'two of eight are 3× slower',
  'cpu-even': 'Node, equal CPU limits',
  'cpu-uneven': 'Node, uneven CPU limits',
  grpc: 'two of six are 2× slower',
  even: 'all backends alike',
  mixed: 'three are 3× slower',
  noisy: 'two at a time 5× slower',
  hidden: 'unseen traffic on three',
  costly: 'one request in ten is 25×',
  refuses: 'one answers 404 at once',
  pauses: 'one at a time pauses for 1 s',
  overload: '150% of capacity',
};

// It has a background of its own, since a page's theme need not be the one that the browser prefers.
const STYLE = `
text { font-family: system-ui, 'Segoe UI', Helvetica, Arial, 'DejaVu Sans', sans-serif; font-size: 13px; fill: #1f2328 }
.card { fill: #ffffff; stroke: #d1d9e0 }
.title { font-size: 17px; font-weight: 600 }
.strong { font-weight: 600 }
.note { font-size: 12px; fill: #59636e }
.peer { fill: #818b98 }
.hedger { fill: none; stroke: #818b98 }
.plimsoll { fill: #0969da }
.reference { fill: #c8d1da }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc }
  .card { fill: #0d1117; stroke: #3d444d }
  .note { fill: #9198a1 }
  .plimsoll { fill: #4493f8 }
  .reference { fill: #3d444d }
}`;

/** A panel of bars for each scenario, in bands: those on real servers first. */
export function chart({ runs }: Results): string {
  // Under overload every p99 is the deadline.
  const scores = scoresOf(runs).filter(({ scenario }) => !isOverload(scenario));
  const scenarios = distinct(scores.map(({ scenario }) => scenario));
  const bands = [scenarios.filter(isReal), scenarios.filter((name) => !isReal(name))].flatMap(wrap);

  let bottom = TITLE;
  const body = bands.flatMap((names) => {
    const own = scores.filter(({ scenario }) => names.includes(scenario));
    const top = bottom + HEADING;
    bottom = top + contendersOf(own).length * ROW;
    return band(top, names, own);
  });
  const width = Math.max(MIN_WIDTH, ...bands.map(({ length }) => MARGIN + LABELS + length * PANEL));
  const height = bottom + MARGIN - 4;
  const title = '99th-percentile latency in milliseconds';
  const notes = [
    `${BALANCERS} independent balancers. Shorter is better, and each panel has its own scale.`,
    `A failed request counts as ${DEADLINE_MS} ms. An outline marks a peer that sends slow requests twice.`,
  ];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect class="card" x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="6"/>`,
    text(MARGIN, 33, title, 'title'),
    ...notes.map((note, line) => text(MARGIN, 53 + line * 16, note, 'note')),
    ...body,
    '</svg>\n',
  ].join('\n');
}

function wrap(scenarios: readonly ScenarioName[]): ScenarioName[][] {
  return times(Math.ceil(scenarios.length / PANELS_ACROSS), (index) =>
    scenarios.slice(index * PANELS_ACROSS, (index + 1) * PANELS_ACROSS),
  );
}

function band(top: number, scenarios: readonly ScenarioName[], scores: readonly Score[]): string[] {
  const contenders = contendersOf(scores);
  const labels = contenders.map((name, row) =>
    text(MARGIN, top + row * ROW + 12, NAMES[name].label, emphasis(NAMES[name].role)),
  );
  const panels = scenarios.flatMap((scenario, column) => {
    const x = MARGIN + LABELS + column * PANEL;
    const own = contenders.map((name) => scoreOf(scores, scenario, name));
    const pixelsPerMs = LONGEST_BAR / Math.max(...own.map((score) => score?.p99Ms ?? 0));
    const bars = own.flatMap((score, row) =>
      score ? bar(x, top + row * ROW, score, pixelsPerMs) : [],
    );
    const caption = text(x, top - 9, CAPTIONS[scenario], 'note');
    return [text(x, top - 25, scenario, 'strong'), caption, ...bars];
  });
  const kind = scenarios.some(isReal) ? 'Real servers' : 'Simulated work';
  return [text(MARGIN, top - 25, kind, 'note'), ...labels, ...panels];
}

function bar(x: number, y: number, { contender, p99Ms }: Score, pixelsPerMs: number): string[] {
  const { role } = NAMES[contender];
  const length = Math.max(1, Math.round(p99Ms * pixelsPerMs));
  const value = `${p99Ms.toFixed(0)}${p99Ms >= DEADLINE_MS ? '+' : ''}`;
  return [
    `<rect class="${role}" x="${x}" y="${y}" width="${length}" height="14" rx="2"/>`,
    text(x + length + 5, y + 12, value, emphasis(role)),
  ];
}

function emphasis(role: Role): string {
  return role === 'plimsoll' ? 'strong' : '';
}

function text(x: number, y: number, content: string, style: string): string {
  return `<text x="${x}" y="${y}"${style && ` class="${style}"`}>${content}</text>`;
}
