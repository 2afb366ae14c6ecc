import type { Series } from '../status.js';

const SVG = 'http://www.w3.org/2000/svg';
const [WIDTH, HEIGHT] = [104, 22];
/** Keeps a line at the top or the bottom from being cut. */
const MARGIN = 1.5;

type Point = readonly [x: number, y: number];

/** The last minute of one value, from zero up. Where nothing is known, there is a gap. */
export class Chart {
  readonly root = document.createElementNS(SVG, 'svg');
  readonly #area = this.#path('area');
  readonly #line = this.#path('line');

  constructor(kind: string) {
    this.root.classList.add('chart', kind);
    this.root.setAttribute('viewBox', `0 0 ${WIDTH} ${HEIGHT}`);
    this.root.setAttribute('preserveAspectRatio', 'none');
    this.root.setAttribute('role', 'img');
  }

  draw(series: Series, top: number, label: string): void {
    const runs = runsOf(series, top);
    const lineOf = (run: Point[]): string => `M${run.join('L')}h0`;
    const areaOf = (run: Point[]): string => `${lineOf(run)}V${HEIGHT}H${run[0]?.[0] ?? 0}Z`;
    this.#line.setAttribute('d', runs.map(lineOf).join(''));
    this.#area.setAttribute('d', runs.map(areaOf).join(''));
    this.root.classList.toggle('flat', peakOf(series) === 0);
    this.root.setAttribute('aria-label', label);
  }

  #path(className: string): SVGPathElement {
    const path = this.root.appendChild(document.createElementNS(SVG, 'path'));
    path.classList.add(className);
    return path;
  }
}

export function peakOf(series: Series): number {
  return Math.max(0, ...series.map((value) => value ?? 0));
}

/** The stretches of known values. */
function runsOf(series: Series, top: number): Point[][] {
  const runs: Point[][] = [];
  for (const [index, value] of series.entries()) {
    if (value === null) continue;
    if ((series[index - 1] ?? null) === null) runs.push([]);
    const x = MARGIN + (index / (series.length - 1)) * (WIDTH - 2 * MARGIN);
    const y = HEIGHT - MARGIN - (value / (top || 1)) * (HEIGHT - 2 * MARGIN);
    runs.at(-1)?.push([Number(x.toFixed(1)), Number(y.toFixed(1))]);
  }
  return runs;
}
