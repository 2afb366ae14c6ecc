import type { BackendHistory, BackendStatus } from '../status.js';
import { toneOf } from '../words.js';
import { Chart, peakOf } from './chart.js';
import { MEASURES, type Measure } from './columns.js';
import { button, element, setText } from './dom.js';

/** The top of each kind of chart. Rows share it, so that they can be compared. */
export type Scale = (series: keyof BackendHistory) => number;

/** One backend. It is updated in place, so that its button keeps the focus. */
export class BackendRow {
  readonly root: HTMLTableRowElement;
  readonly #name = element('div', 'name');
  readonly #place = element('div', 'note');
  readonly #state = element('span');
  readonly #why = element('span', 'why');
  readonly #cells = MEASURES.map((measure) => new MeasureCell(measure));
  readonly #action = button('', ({ detail: clicks }) => {
    // The second click of a double click would undo the first.
    if (clicks <= 1) this.onDrain(!this.#drained);
  });
  #drained = false;

  constructor(
    readonly address: string,
    private readonly onDrain: (drained: boolean) => void,
  ) {
    const heading = element('th', '', this.#name, this.#place);
    heading.scope = 'row';
    this.root = element(
      'tr',
      '',
      heading,
      element('td', '', element('div', 'state', this.#state, this.#why)),
      ...this.#cells.map(({ root }) => root),
      element('td', 'action', this.#action),
    );
  }

  show(backend: BackendStatus, isFallback: boolean): void {
    const { address, pod, zone, weight, state, why, drained } = backend;
    const place = [pod && address, zone, weight !== 1 && `weight ${weight}`];
    setText(this.#name, pod ?? address);
    setText(this.#place, isFallback ? 'the fallback' : place.filter(Boolean).join(' · '));
    setText(this.#state, state);
    setText(this.#why, why ?? '');
    this.#state.className = `pill ${toneOf(backend)}`;
    this.root.dataset.tone = toneOf(backend);
    for (const cell of this.#cells) cell.show(backend);

    const verb = drained ? 'Restore' : 'Drain';
    this.#drained = drained;
    setText(this.#action, verb);
    this.#action.ariaLabel = `${verb} ${pod ?? address}`;
    // What the configuration has taken out, only it can put back.
    const configuredOut = !drained && (state === 'down' || state === 'draining');
    this.#action.hidden = isFallback || configuredOut;
  }

  draw(history: BackendHistory, scale: Scale): void {
    for (const cell of this.#cells) cell.draw(history, scale);
  }
}

class MeasureCell {
  readonly root: HTMLTableCellElement;
  readonly #value = element('div');
  readonly #note = element('div', 'note');
  readonly #chart: Chart | undefined;

  constructor(private readonly measure: Measure) {
    this.#chart = measure.series && new Chart(measure.series);
    this.root = element('td', '', element('div', 'figure', this.#value, this.#note));
    // For a narrow screen, which has no row of titles above it.
    this.root.dataset.title = measure.title;
    if (this.#chart) this.root.append(this.#chart.root);
  }

  show(backend: BackendStatus): void {
    const { valueOf, format, noteOf } = this.measure;
    setText(this.#value, format(valueOf(backend)));
    setText(this.#note, noteOf?.(backend) ?? '');
  }

  draw(history: BackendHistory, scale: Scale): void {
    const { title, series, format } = this.measure;
    if (!series) return;
    const label = `${title} in the last minute: at most ${format(peakOf(history[series]))}`;
    this.#chart?.draw(history[series], scale(series), label);
  }
}
