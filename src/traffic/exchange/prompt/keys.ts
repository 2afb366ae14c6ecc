// How much of a prompt is its key. docs/guides/model-servers.md gives the rule in words.
//
// The key ends early in the first message after the system prompt. That needs no knowledge, so all
// callers agree from their first request. A caller moves that end only on clear evidence in its recent
// traffic, which is a sample of everyone's. Where two still differ, a key has two pods in place of one.
//
// Sidecars of different versions run side by side, so the hashes and the cuts must not change.
import { crc32 } from 'node:zlib';
import { at } from '../../../support/lookup.js';
import type { Message, Prompt } from './body.js';
import { canonical } from './json.js';

/**
 * A cut is an offset at which the prompt's prefix is hashed. This is the first one in a message,
 * and in a plain text, whose first turn has no boundary to cut at.
 */
const FIRST_CUT = { message: 2048, text: 512 };
/** Each further cut lies this many bytes, or this share of its offset, after the last. */
const STEP = { leastBytes: 256, share: 1 / 16 };
/** The most that is hashed of a system prompt, and of what lies between two later cuts. */
const HASHED = { system: 8192, piece: 512 };
const MAX_CUTS = 128;
/** How many recent requests a caller remembers. */
const WINDOW = 256;
/** Of the prompts that share a first cut and have not been seen to fork, this many are hashed in full. */
const SAMPLE = 32;
/** A suffix shorter than this is just a question, and is not worth a cache entry of its own. */
const LONG_BYTES = 1024;
/** The key extends past a shared prefix if this many other prompts each continue it differently. */
const LEAST_BRANCHES = 3;
/** An app has a few system prompts. With more long ones than this, they are documents. */
const FEW_SYSTEM_PROMPTS = 6;
/** A system prompt that has this share of the requests is never taken for a document. */
const MAIN_SHARE = 0.25;

/**
 * A prompt as the hashes of its prefixes. The first is of the system prompt, and each includes all
 * before it.
 */
interface Cuts {
  readonly hashes: number[];
  /** For each hash, the offset in the messages where its prefix ends. */
  readonly ends: number[];
  readonly messagesBytes: number;
  readonly hasLongSystem: boolean;
  /** Its key lay beyond the first cut in the messages. */
  isForked?: boolean;
}

export interface PromptKey {
  readonly key: string;
  /** The size of the prefix that so many requests share that every pod has it cached. */
  readonly commonBytes: number;
}

/** One caller's keys for one upstream. It keeps hashes, and no text. */
export class PromptKeys {
  readonly #recent: Cuts[] = [];

  /** Nothing if there is no prompt. */
  keyOf(prompt: Prompt, pods: number): PromptKey | undefined {
    const systemBytes = sizeOf(prompt.system);
    if (systemBytes + prompt.messages.length === 0) return undefined;
    const recent = this.#recent;
    const cuts = cutsOf(prompt, (first) => this.#mayFork(first));
    const shared = recent.map((other) => sharedCuts(cuts, other));
    const alike = shared.filter((count) => count > 0).length;

    const start = this.#isDocument(cuts, alike) ? 0 : 1;
    const fork = this.#lastFork(cuts, shared, Math.min(SAMPLE / 2, recent.length / (2 * pods)));
    cuts.isForked = fork > 1;
    const depth = Math.min(Math.max(start, fork), cuts.hashes.length - 1);
    if (recent.push(cuts) > WINDOW) recent.shift();

    const beforeKey = depth > 0 && alike > 0 ? systemBytes + at(cuts.ends, depth - 1) : 0;
    const key = at(cuts.hashes, depth).toString(16);
    return { key, commonBytes: prompt.toolsBytes + beforeKey };
  }

  /**
   * Whether to hash beyond the first cut in the messages, whose hash is `first`. No fork can follow
   * a prefix that has not been seen before.
   */
  #mayFork(first: number): boolean {
    let [alike, sampled] = [0, 0];
    for (const { hashes, isForked } of this.#recent) {
      if (hashes[1] !== first) continue;
      if (isForked) return true;
      alike++;
      if (hashes.length > 2) sampled++;
    }
    return alike > 0 && sampled < SAMPLE;
  }

  #isDocument({ hasLongSystem }: Cuts, alike: number): boolean {
    const recent = this.#recent;
    if (!hasLongSystem || alike > Math.max(2, MAIN_SHARE * recent.length)) return false;
    const long = new Set<number | undefined>();
    for (const other of recent)
      if (other.hasLongSystem && long.add(other.hashes[0]).size > FEW_SYSTEM_PROMPTS) return true;
    return false;
  }

  /**
   * The deepest cut up to which many requests share their prefix, and at which they diverge into
   * long suffixes. 0 for none.
   */
  #lastFork({ ends }: Cuts, shared: readonly number[], many: number): number {
    const branches = new Map<number, Set<number>>();
    this.#recent.forEach(({ hashes, messagesBytes }, index) => {
      const depth = at(shared, index);
      const hash = hashes[depth];
      if (depth === 0 || hash === undefined) return;
      if (messagesBytes - at(ends, depth - 1) < LONG_BYTES) return;
      branches.set(depth, (branches.get(depth) ?? new Set<number>()).add(hash));
    });
    const forks = [...branches].filter(
      ([depth, { size }]) =>
        size >= LEAST_BRANCHES && shared.filter((count) => count >= depth).length >= many,
    );
    return Math.max(0, ...forks.map(([depth]) => depth));
  }
}

function cutsOf(prompt: Prompt, mayFork: (first: number) => boolean): Cuts {
  const { model = '', salt, system, messages, isText } = prompt;
  let hash = system.reduce(
    (sum, part) => mix(sum, canonical(part), HASHED.system),
    crc32(`${model}\n${salt}\n`),
  );
  const cuts = {
    hashes: [hash],
    ends: [0],
    messagesBytes: messages.reduce((sum, message) => sum + sizeOf(message), 0),
    hasLongSystem: sizeOf(system) >= FIRST_CUT.message,
  };
  let [depth, next] = [0, isText ? FIRST_CUT.text : FIRST_CUT.message];
  /** Gives whether to go on. */
  const cut = (): boolean => {
    cuts.ends.push(depth);
    next = depth + Math.max(STEP.leastBytes, Math.floor(depth * STEP.share));
    const count = cuts.hashes.push(hash);
    return count === 2 ? mayFork(hash) : count < MAX_CUTS;
  };

  for (const message of messages) {
    for (const part of message) {
      const text = canonical(part);
      for (let from = 0; from < text.length;) {
        const piece = text.subarray(from, from + next - depth);
        hash = mix(hash, piece, cuts.ends.length === 1 ? FIRST_CUT.message : HASHED.piece);
        [from, depth] = [from + piece.length, depth + piece.length];
        if (depth === next && !cut()) return cuts;
      }
    }
    // The end of a bare text is somewhere else in each turn.
    const isEnd = !isText || cuts.ends.length === 1;
    if (isEnd && depth > at(cuts.ends, cuts.ends.length - 1) && !cut()) break;
  }
  return cuts;
}

/**
 * Adds a text to the hash. Texts that have diverged stay different, so of a long one only the two
 * ends are hashed.
 */
function mix(hash: number, text: Buffer, mostBytes: number): number {
  const half = mostBytes / 2;
  if (text.length <= mostBytes) return crc32(text, hash);
  return crc32(text.subarray(-half), crc32(text.subarray(0, half), hash));
}

function sharedCuts({ hashes: ours }: Cuts, { hashes: theirs }: Cuts): number {
  let [low, high] = [0, Math.min(ours.length, theirs.length)];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ours[middle] === theirs[middle]) low = middle + 1;
    else high = middle;
  }
  return low;
}

function sizeOf(message: Message): number {
  return message.reduce((sum, part) => sum + part.length, 0);
}
