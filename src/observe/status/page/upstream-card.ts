import type { BackendStatus, UpstreamStatus } from '../status.js';
import { adviceOf, cautionOf, factsOf, problemOf, unreportedOf } from '../words.js';
import { fetchHistory } from './api.js';
import { BackendRow, type Scale } from './backend-row.js';
import { peakOf } from './chart.js';
import { MEASURES, NAME, STATE, type Column } from './columns.js';
import { button, element, setChildren, setNotice, setText, Views } from './dom.js';

const PAGE_SIZE = 50;

export type Drain = (upstream: string, address: string, drained: boolean) => void;

/** One upstream: a page of its backends at a time, with those that want a look first. */
export class UpstreamCard {
  readonly root: HTMLElement;
  readonly #facts = element('p', 'facts');
  readonly #problem = element('p', 'notice bad');
  readonly #caution = element('p', 'notice warn');
  readonly #advice = element('p', 'notice warn');
  readonly #unreported = element('p', 'note');
  readonly #headings = new Map([NAME, STATE, ...MEASURES].map((each) => this.#heading(each)));
  readonly #body = element('tbody');
  readonly #table = element('div', 'scroller');
  readonly #range = element('span', 'note');
  readonly #previous = button('Previous', () => this.#turn(-1));
  readonly #next = button('Next', () => this.#turn(1));
  readonly #pager = element('div', 'pager', this.#range, this.#previous, this.#next);
  readonly #rows = new Views((address) => this.#row(address));
  #upstream: UpstreamStatus | undefined;
  #words: readonly string[] = [];
  #order = { column: STATE, reversed: false };
  #page = 0;
  /** Each address's place when the backends were last sorted. */
  #places = new Map<string, number>();

  constructor(
    private readonly name: string,
    private readonly drain: Drain,
  ) {
    const actions = element('th', '', element('span', 'unseen', 'Action'));
    const head = element('thead', '', element('tr', '', ...this.#headings.values(), actions));
    this.#table.append(element('table', '', head, this.#body));
    this.root = element(
      'section',
      'card',
      element('div', 'title', element('h2', '', name), this.#facts),
      this.#problem,
      this.#caution,
      this.#advice,
      this.#table,
      element('footer', '', this.#unreported, this.#pager),
    );
    this.root.ariaLabel = `Upstream ${name}`;
  }

  show(upstream: UpstreamStatus): void {
    this.#upstream = upstream;
    setText(this.#facts, factsOf(upstream).join(' · '));
    setNotice(this.#problem, problemOf(upstream));
    setNotice(this.#caution, cautionOf(upstream));
    setNotice(this.#advice, adviceOf(upstream).join('\n'));
    setNotice(this.#unreported, unreportedOf(upstream));
    // A row must not move away from under someone who is about to drain it.
    this.#showRows(this.#body.matches(':hover, :has(:focus-visible)'));
  }

  /** Keeps the backends that have each of the words somewhere, or in the upstream's name. */
  filter(words: readonly string[]): void {
    if (words.join() === this.#words.join()) return;
    this.#words = words;
    this.#page = 0;
    this.#showRows(false);
  }

  #showRows(holdOrder: boolean): void {
    if (!this.#upstream) return;
    const { backends, fallback } = this.#upstream;
    const all = [...this.#sorted(backends, holdOrder), ...(fallback ? [fallback] : [])];
    const words = this.#words.filter((word) => !this.name.toLowerCase().includes(word));
    const matching = all.filter((backend) => words.every((word) => mentions(backend, word)));

    const lastPage = Math.max(0, Math.ceil(matching.length / PAGE_SIZE) - 1);
    this.#page = Math.max(0, Math.min(this.#page, lastPage));
    const first = this.#page * PAGE_SIZE;
    const shown = matching.slice(first, first + PAGE_SIZE);
    const rows = this.#rows.pair(shown, ({ address }) => address);
    for (const [row, backend] of rows) row.show(backend, backend === fallback);
    setChildren(
      this.#body,
      rows.map(([{ root }]) => root),
    );

    const range = `${first + 1} to ${first + shown.length} of ${matching.length}`;
    setText(this.#range, range);
    this.root.hidden = shown.length === 0 && words.length > 0;
    this.#table.hidden = shown.length === 0;
    this.#pager.hidden = shown.length === all.length;
    // Not `disabled`, which would throw the focus away.
    this.#previous.ariaDisabled = String(this.#page === 0);
    this.#next.ariaDisabled = String(this.#page === lastPage);
    // The next status tells of a lost connection, and brings another try.
    if (shown.length > 0) this.#drawCharts().catch(() => undefined);
  }

  #sorted(backends: readonly BackendStatus[], holdOrder: boolean): BackendStatus[] {
    if (holdOrder) {
      const placeOf = ({ address }: BackendStatus): number =>
        this.#places.get(address) ?? this.#places.size;
      return backends.toSorted((a, b) => placeOf(a) - placeOf(b));
    }
    const { column, reversed } = this.#order;
    for (const [each, heading] of this.#headings) {
      const ascending = (each === NAME) !== reversed;
      heading.ariaSort = each !== column ? null : ascending ? 'ascending' : 'descending';
    }
    const sign = reversed ? -1 : 1;
    const sorted = backends.toSorted((a, b) => sign * column.compare(a, b) || NAME.compare(a, b));
    this.#places = new Map(sorted.map(({ address }, place) => [address, place]));
    return sorted;
  }

  async #drawCharts(): Promise<void> {
    const rows = this.#rows.all;
    const addresses = rows.map(({ address }) => address);
    const { backends } = await fetchHistory(this.name, addresses);
    const peaks = new Map<string, number>();
    const scale: Scale = (series) => {
      const peak =
        peaks.get(series) ?? peakOf(Object.values(backends).flatMap((each) => each[series]));
      peaks.set(series, peak);
      return peak;
    };
    for (const row of rows) {
      const history = backends[row.address];
      if (history) row.draw(history, scale);
    }
  }

  #turn(pages: number): void {
    this.#page += pages;
    this.#showRows(false);
    if (this.root.getBoundingClientRect().top < 0) this.root.scrollIntoView();
  }

  #heading(column: Column): [Column, HTMLTableCellElement] {
    const sort = button(column.title, () => {
      this.#order = { column, reversed: this.#order.column === column && !this.#order.reversed };
      this.#page = 0;
      this.#showRows(false);
    });
    sort.title = column.hint;
    return [column, element('th', '', sort)];
  }

  #row(address: string): BackendRow {
    return new BackendRow(address, (drained) => {
      const othersServe = this.#upstream?.backends.some(
        (each) => each.address !== address && each.state === 'healthy',
      );
      const question = `No other backend of ${this.name} is healthy. Drain ${address} all the same?`;
      if (!drained || othersServe || confirm(question)) this.drain(this.name, address, drained);
    });
  }
}

function mentions({ address, pod, zone, state, why }: BackendStatus, word: string): boolean {
  // From its start, so that "healthy" does not find the unhealthy.
  if (state.startsWith(word)) return true;
  return [address, pod, zone, why].some((text) => text?.toLowerCase().includes(word));
}
