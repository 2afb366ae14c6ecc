// The top of the page: what concerns the whole pod.
import type { Change, CheckStatus, InboundStatus, Status } from '../status.js';
import { blockersOf, duration, timeOfDay, verdictOf } from '../words.js';
import { element, find, setLookalikes, setText } from './dom.js';

const readiness = find('#readiness', HTMLElement);
const verdict = find('#verdict', HTMLElement);
const checks = find('#checks', HTMLElement);
const inbound = find('#inbound', HTMLElement);
const changes = find('#changes', HTMLElement);

export function showOverview(status: Status): void {
  const blockers = blockersOf(status).map(({ name }) => name);
  document.title = `${status.ready ? 'Ready' : 'Not ready'} · Plimsoll`;
  readiness.dataset.tone = status.ready ? 'good' : 'bad';
  setText(verdict, status.ready ? 'Ready' : `Not ready, because of ${blockers.join(', ')}`);
  setList(checks, status.checks.map(checkItem), 'There are no checks.');
  setList(changes, status.changes.map(changeItem), 'None since the start.');
  setLookalikes(inbound, status.inbound.map(inboundItem));
}

function setList(list: Element, items: readonly Element[], whenEmpty: string): void {
  setLookalikes(list, items.length > 0 ? items : [element('li', 'note', whenEmpty)]);
}

function checkItem(check: CheckStatus): Element {
  const { name, group, optional, detail } = check;
  const [word, tone] = verdictOf(check);
  return element(
    'li',
    group === null ? '' : 'member',
    element('span', `pill ${tone}`, word),
    element('span', 'name', name),
    element('span', '', `${detail}${optional ? ' (optional)' : ''}`),
  );
}

function inboundItem({ listen, app, inFlight, serviceMs }: InboundStatus): Element {
  const figures = `${inFlight} in flight · service time ${duration(serviceMs)}`;
  return element('li', 'note', `Inbound ${listen} to ${app} · ${figures}`);
}

function changeItem({ at, upstream, text, tone }: Change): Element {
  const time = element('time', 'note', timeOfDay(at));
  time.dateTime = time.title = at;
  const subject = element('span', 'name', `${upstream ?? 'readiness'}:`);
  return element(
    'li',
    '',
    time,
    element('i', `dot ${tone}`),
    element('span', '', subject, ' ', text),
  );
}
