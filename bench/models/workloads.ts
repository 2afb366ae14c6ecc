// What is sent, and when. Every contender gets the same requests at the same times.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Random } from '../../src/support/clock.js';
import { times } from '../support/lists.js';
import { MODEL, type Capacity } from './pod.js';

export interface Arrival {
  readonly atMs: number;
  readonly path: string;
  readonly body: string;
}

export interface Workload {
  readonly capacity: Capacity;
  /** Whether a cache can gain by affinity. If not, affinity must only do no harm. */
  readonly isShared: boolean;
  arrivals(durationMs: number, random: Random): Arrival[];
}

interface Message {
  readonly role: string;
  readonly content: string;
}

const CAPACITY = { charsPerMs: 100, cacheChars: 600_000 };
const CHAT = { perSecond: 10, turns: 6, gapMs: [1500, 3000] } as const;
const DOCUMENTS = 120;
/** A trace's hour is played this many times as fast, on pods that are as much quicker. */
const TRACE = { speedUp: 20, blockChars: 2048, charsPerToken: 4 };

/** The same for the same name, and unlike any other from its first character. */
function textOf(name: string, chars: number): string {
  const bytes = createHash('shake128', { outputLength: Math.ceil(chars / 2) }).update(name);
  return bytes.digest('hex').replaceAll('0', ' ').slice(0, chars);
}

const between = (least: number, most: number, random: Random): number =>
  Math.round(least + (most - least) * random());

const fresh = (least: number, most: number, random: Random): string =>
  textOf(String(random()), between(least, most, random));

const system = (content: string): Message => ({ role: 'system', content });
const user = (content: string): Message => ({ role: 'user', content });

function poisson(perSecond: number, fromMs: number, toMs: number, random: Random): number[] {
  const all = [];
  for (let atMs = fromMs; (atMs -= (1000 * Math.log(1 - random())) / perSecond) < toMs;)
    all.push(atMs);
  return all;
}

function chatAt(atMs: number, messages: readonly Message[]): Arrival {
  const body = JSON.stringify({ model: MODEL, stream: true, messages });
  return { atMs, path: '/v1/chat/completions', body };
}

function singleTurns(
  perSecond: number,
  messagesOf: (random: Random) => Message[],
): Workload['arrivals'] {
  return (durationMs, random) =>
    poisson(perSecond, 0, durationMs, random).map((atMs) => chatAt(atMs, messagesOf(random)));
}

/** Some are asked about more than others. */
function documentOf(random: Random): string {
  return textOf(`document ${Math.floor(DOCUMENTS * random() ** 1.5)}`, 16_000);
}

function chats(durationMs: number, random: Random): Arrival[] {
  return poisson(CHAT.perSecond, 0, durationMs, random).flatMap((startMs) => {
    const messages = [system(textOf('system', 4000)), user(fresh(1000, 6000, random))];
    let atMs = startMs;
    return times(CHAT.turns, () => {
      const turn = chatAt(atMs, messages);
      messages.push({ role: 'assistant', content: fresh(800, 2400, random) });
      messages.push(user(fresh(100, 600, random)));
      atMs += between(...CHAT.gapMs, random);
      return turn;
    }).filter((turn) => turn.atMs < durationMs);
  });
}

export const WORKLOADS = {
  chats: { capacity: CAPACITY, isShared: true, arrivals: chats },
  documents: {
    capacity: CAPACITY,
    isShared: true,
    arrivals: singleTurns(40, (random) => [user(documentOf(random) + fresh(100, 300, random))]),
  },
  'system-documents': {
    capacity: CAPACITY,
    isShared: true,
    arrivals: singleTurns(40, (random) => [
      system(documentOf(random)),
      user(fresh(100, 300, random)),
    ]),
  },
  hot: {
    capacity: CAPACITY,
    isShared: false,
    arrivals: singleTurns(80, (random) => [user(textOf('hot', 16_000) + fresh(100, 1500, random))]),
  },
  unshared: {
    capacity: CAPACITY,
    isShared: false,
    arrivals: singleTurns(60, (random) => [user(fresh(500, 12_000, random))]),
  },
} satisfies Record<string, Workload>;

interface TraceLine {
  readonly timestamp: number;
  readonly input_length: number;
  readonly hash_ids: readonly number[];
}

/** Lines of JSON as in Mooncake's traces. Each becomes one bare text, with no mark where a turn ends. */
export function traceIn(file: string): Workload {
  const lines = readFileSync(file, 'utf8').trim().split('\n');
  const all = lines.map((line) => JSON.parse(line) as TraceLine);
  const promptOf = ({ hash_ids: blocks, input_length: tokens }: TraceLine): string =>
    blocks
      .map((id) => textOf(`block ${id}`, TRACE.blockChars))
      .join('')
      .slice(0, tokens * TRACE.charsPerToken);
  return {
    capacity: { charsPerMs: 700, cacheChars: 8_000_000 },
    isShared: true,
    arrivals: (durationMs) =>
      all
        .filter(({ timestamp }) => timestamp / TRACE.speedUp < durationMs)
        .map((line) => ({
          atMs: line.timestamp / TRACE.speedUp,
          path: '/v1/completions',
          body: JSON.stringify({ model: MODEL, stream: true, prompt: promptOf(line) }),
        })),
  };
}
