// Keeps the page up to date, and wires its controls.
import type { Status } from '../status.js';
import { timeOfDay, titleOf } from '../words.js';
import { fetchStatus, setDrained, Unauthorised, useToken } from './api.js';
import { find, keepingPlace, setChildren, setNotice, setText, Views } from './dom.js';
import { showOverview, showTitle, showUnknown } from './overview.js';
import { PortCard } from './port-card.js';
import { UpstreamCard } from './upstream-card.js';

const REFRESH_MS = 1000;
/** Each backend costs the sidecar a little, so a large fleet is asked for less often. */
const REFRESH_MS_PER_BACKEND = 1;
/** A tab in the background shows only its title. */
const HIDDEN_REFRESH_MS = 15_000;
/** A sound sidecar answers within 2 s, whatever its checks do. */
const LATE_MS = 3000;
const REFUSAL_SHOWN_MS = 20_000;

const main = find('main', HTMLElement);
const cardList = find('#cards', HTMLElement);
const noMatch = find('#no-match', HTMLElement);
const updated = find('#updated', HTMLElement);
const lost = find('#lost', HTMLElement);
const refused = find('#refused', HTMLElement);
const filter = find('#filter', HTMLInputElement);
const pause = find('#pause', HTMLButtonElement);
const signIn = find('#sign-in', HTMLFormElement);
const token = find('#token', HTMLInputElement);

const cards = new Views((name) => new UpstreamCard(name, (...change) => void drain(...change)));
const portCards = new Views(() => new PortCard());
/** Whether the drain or restore that was last said to have failed is still worth that notice. */
let hasFailed: ((status: Status) => boolean) | undefined;
let paused = false;
let timer: number | undefined;
/** Of refreshes that overlap, only the last one begun counts. */
let latest = 0;

async function refresh(): Promise<void> {
  const turn = ++latest;
  clearTimeout(timer);
  const late = setTimeout(
    () => turn === latest && showLost(`nothing for ${LATE_MS / 1000}s`),
    LATE_MS,
  );
  const result = await fetchStatus().catch((error: unknown) => error as Error);
  clearTimeout(late);
  if (turn !== latest) return;
  if (result instanceof Unauthorised) {
    askForToken(result.message);
    return;
  }

  let delayMs = document.hidden ? HIDDEN_REFRESH_MS : REFRESH_MS;
  if (result instanceof Error) {
    showLost(result.message);
  } else {
    keepingPlace(() => show(result));
    const backends = result.upstreams.reduce((sum, each) => sum + each.backends.length, 0);
    delayMs = Math.max(delayMs, backends * REFRESH_MS_PER_BACKEND);
  }
  timer = setTimeout(refreshUnlessPaused, delayMs);
}

function refreshUnlessPaused(): void {
  if (!paused) void refresh();
}

function showLost(why: string): void {
  setNotice(lost, `The sidecar does not answer (${why}). What is shown is old.`);
  showUnknown('No answer');
}

function show(status: Status): void {
  [main.hidden, signIn.hidden] = [false, true];
  setNotice(lost, null);
  setText(updated, `as of ${timeOfDay(new Date().toISOString())}`);
  showOverview(status);
  if (!hasFailed?.(status)) setNotice(refused, null);
  for (const [card, port] of portCards.pair(status.ports ?? [], titleOf)) card.show(port);
  for (const [card, upstream] of cards.pair(status.upstreams, ({ name }) => name))
    card.show(upstream);
  applyFilter();
}

function applyFilter(): void {
  const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  const all = [...portCards.all, ...cards.all];
  for (const card of all) card.filter(words);
  const roots = all.map(({ root }) => root);
  setChildren(cardList, roots);
  main.classList.toggle('filtered', words.length > 0);
  noMatch.hidden = words.length === 0 || roots.some(({ hidden }) => !hidden);
}

function askForToken(complaint: string): void {
  [main.hidden, signIn.hidden] = [true, false];
  setNotice(lost, complaint);
  document.title = 'Plimsoll';
  token.focus();
}

async function drain(upstream: string, address: string, drained: boolean): Promise<void> {
  try {
    await setDrained(upstream, address, drained);
    hasFailed = undefined;
  } catch (error) {
    const verb = drained ? 'drain' : 'restore';
    setNotice(refused, `Could not ${verb} ${address}: ${(error as Error).message}`);
    // A request that got no answer may yet have taken effect.
    let untilMs: number | undefined;
    hasFailed = ({ upstreams }) =>
      Date.now() < (untilMs ??= Date.now() + REFUSAL_SHOWN_MS) &&
      !upstreams
        .find(({ name }) => name === upstream)
        ?.backends.some((each) => each.address === address && each.drained === drained);
  }
  await refresh();
}

filter.addEventListener('input', applyFilter);

pause.addEventListener('click', () => {
  paused = !paused;
  setText(pause, paused ? 'Resume' : 'Pause');
  if (!paused) return void refresh();
  latest++;
  showTitle('Paused');
});

signIn.addEventListener('submit', (event) => {
  event.preventDefault();
  useToken(token.value.trim());
  token.value = '';
  void refresh();
});

document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  filter.focus();
});

document.addEventListener('visibilitychange', refreshUnlessPaused);
void refresh();
