// The top of the page: what concerns the whole pod.
import type { Change, CheckStatus, InboundStatus, Status } from '../status.js';
import {
  blockersOf,
  figuresOf,
  identityOf,
  identityProblemOf,
  memoryOf,
  originOf,
  refusalOf,
  restartOf,
  subjectOf,
  timeOfDay,
  verdictOf,
} from '../words.js';
import { element, find, setLookalikes, setNotice, setText } from './dom.js';

const main = find('main', HTMLElement);
const pod = find('#pod', HTMLElement);
const version = find('#version', HTMLElement);
const readiness = find('#readiness', HTMLElement);
const verdict = find('#verdict', HTMLElement);
const checks = find('#checks', HTMLElement);
const about = find('#about', HTMLElement);
const mistakes = find('#mistakes', HTMLElement);
const restart = find('#restart', HTMLElement);
const memory = find('#memory', HTMLElement);
const changes = find('#changes', HTMLElement);

export function showOverview(status: Status): void {
  const blockers = blockersOf(status).map(({ name }) => name);
  setText(pod, status.pod);
  showTitle(status.ready ? 'Ready' : 'Not ready');
  main.classList.remove('stale');
  setText(version, status.version);
  readiness.dataset.tone = status.ready ? 'good' : 'bad';
  setText(verdict, status.ready ? 'Ready' : `Not ready, because of ${blockers.join(', ')}`);
  setList(checks, status.checks.map(checkItem), 'There are no checks.');
  setList(changes, status.changes.map(changeItem), 'None since the start.');
  const { config } = status;
  const notes = [...status.inbound.map(inboundNote), identityOf(status), originOf(config)].filter(
    (note) => note !== null,
  );
  setLookalikes(
    about,
    notes.map((note) => element('li', 'note', note)),
  );
  setNotice(mistakes, [...refusalOf(config), identityProblemOf(status) ?? []].flat().join('\n'));
  setNotice(restart, restartOf(config));
  setNotice(memory, memoryOf(status.memory) ?? null);
}

export function showTitle(state: string): void {
  document.title = [state, pod.textContent, 'Plimsoll'].filter(Boolean).join(' · ');
}

/** What is on the page is old, so it must not go on saying that the pod is ready. */
export function showUnknown(state: string): void {
  showTitle(state);
  setText(verdict, state);
  readiness.dataset.tone = 'plain';
  main.classList.add('stale');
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

function inboundNote(entry: InboundStatus): string {
  return [`Inbound ${entry.listen} to ${entry.app}`, ...figuresOf(entry)].join(' · ');
}

function changeItem(change: Change): Element {
  const { at, text, tone } = change;
  const time = element('time', 'note', timeOfDay(at));
  time.dateTime = time.title = at;
  const subject = element('span', 'name', `${subjectOf(change)}:`);
  return element(
    'li',
    '',
    time,
    element('i', `dot ${tone}`),
    element('span', '', subject, ' ', text),
  );
}
