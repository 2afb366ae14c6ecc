import type { PortStatus, RouteStatus } from '../status.js';
import { ROUTE_COLUMNS, routeErrorOf, routeNameOf, shownRoutes, titleOf } from '../words.js';
import { element, setLookalikes, setNotice } from './dom.js';

/** The routes of one listener or inbound entry. */
export class PortCard {
  readonly root: HTMLElement;
  readonly #title = element('h2');
  readonly #body = element('tbody');
  readonly #more = element('p', 'note');
  #port: PortStatus | undefined;
  #words: readonly string[] = [];

  constructor() {
    const titles = ['Route', 'Last error', ...ROUTE_COLUMNS.map(({ title }) => title)];
    const head = element('tr', '', ...titles.map((title) => element('th', 'note', title)));
    const table = element('table', 'routes', element('thead', '', head), this.#body);
    this.root = element(
      'section',
      'card',
      element('div', 'title', this.#title, element('p', 'facts', 'routes, in the last minute')),
      element('div', 'scroller', table),
      this.#more,
    );
  }

  show(port: PortStatus): void {
    this.#port = port;
    const title = titleOf(port);
    this.root.ariaLabel = this.#title.textContent = title;
    const matching = port.routes.filter((route) => {
      const text = [title, routeNameOf(route), route.match].join(' ').toLowerCase();
      return this.#words.every((word) => text.includes(word));
    });
    const { routes, more } = shownRoutes(matching);
    setLookalikes(this.#body, routes.map(rowOf));
    setNotice(this.#more, more);
    this.root.hidden = routes.length === 0;
  }

  /** Keeps the routes that have each of the words somewhere. */
  filter(words: readonly string[]): void {
    if (words.join() === this.#words.join()) return;
    this.#words = words;
    if (this.#port) this.show(this.#port);
  }
}

function rowOf(route: RouteStatus): Element {
  const match = element('div', 'note', (route.name && route.match) ?? '');
  const heading = element('th', '', element('div', 'name', routeNameOf(route)), match);
  heading.scope = 'row';
  const cells = ROUTE_COLUMNS.map(({ title, cell }) => {
    const made = element('td', '', element('div', '', cell(route)));
    made.dataset.title = title;
    return made;
  });
  const error = routeErrorOf(route);
  const row = element('tr', '', heading, element('td', 'why', error ?? ''), ...cells);
  row.dataset.tone = error ? 'bad' : 'good';
  return row;
}
