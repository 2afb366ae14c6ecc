// Keeps the page up to date, and wires its controls.
import type { Status } from '../status.js';
import { timeOfDay } from '../words.js';
import { fetchStatus, setDrained, Unauthorised, useToken } from './api.js';
import { find, setChildren, setNotice, setText, Views } from './dom.js';
import { showOverview } from './overview.js';
import { UpstreamCard } from './upstream-card.js';

const REFRESH_MS = 1000;
/** Each backend costs the sidecar a little, so a large fleet is asked for less often. */
const REFRESH_MS_PER_BACKEND = 1;

const main = find('main', HTMLElement);
const upstreams = find('#upstreams', HTMLElement);
const updated = find('#updated', HTMLElement);
const lost = find('#lost', HTMLElement);
const refused = find('#refused', HTMLElement);
const filter = find('#filter', HTMLInputElement);
const pause = find('#pause', HTMLButtonElement);
const signIn = find('#sign-in', HTMLFormElement);
const token = find('#token', HTMLInputElement);

const cards = new Views((name) => new UpstreamCard(name, (...change) => void drain(...change)));
let paused = false;
let timer: number | undefined;
/** Of refreshes that overlap, only the last one begun counts. */
let latest = 0;

async function refresh(): Promise<void> {
  const turn = ++latest;
  clearTimeout(timer);
  const result = await fetchStatus().catch((error: unknown) => error as Error);
  if (turn !== latest) return;
  if (result instanceof Unauthorised) {
    askForToken(result.message);
    return;
  }

  let delayMs = REFRESH_MS;
  if (result instanceof Error) {
    setNotice(lost, `The sidecar does not answer (${result.message}). What is shown is old.`);
  } else {
    show(result);
    const backends = result.upstreams.reduce((sum, each) => sum + each.backends.length, 0);
    delayMs = Math.max(delayMs, backends * REFRESH_MS_PER_BACKEND);
  }
  main.classList.toggle('stale', result instanceof Error);
  timer = setTimeout(refreshIfWatched, delayMs);
}

function refreshIfWatched(): void {
  if (!paused && !document.hidden) void refresh();
}

function show(status: Status): void {
  [main.hidden, signIn.hidden] = [false, true];
  setNotice(lost, null);
  setText(updated, `as of ${timeOfDay(new Date().toISOString())}`);
  showOverview(status);
  for (const [card, upstream] of cards.pair(status.upstreams, ({ name }) => name)) {
    card.filter(filter.value);
    card.show(upstream);
  }
  setChildren(
    upstreams,
    cards.all.map(({ root }) => root),
  );
}

function askForToken(complaint: string): void {
  [main.hidden, signIn.hidden] = [true, false];
  setNotice(lost, complaint);
  token.focus();
}

async function drain(upstream: string, address: string, drained: boolean): Promise<void> {
  try {
    await setDrained(upstream, address, drained);
    setNotice(refused, null);
  } catch (error) {
    const verb = drained ? 'drain' : 'restore';
    setNotice(refused, `Could not ${verb} ${address}: ${(error as Error).message}`);
  }
  await refresh();
}

filter.addEventListener('input', () => {
  for (const card of cards.all) card.filter(filter.value);
});

pause.addEventListener('click', () => {
  paused = !paused;
  setText(pause, paused ? 'Resume' : 'Pause');
  if (paused) latest++;
  else void refresh();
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

document.addEventListener('visibilitychange', refreshIfWatched);
void refresh();
