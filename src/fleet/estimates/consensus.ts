// What the backends of a fleet agree on. Each has one vote, however much traffic it gets.
import { lowerMedian } from '../../support/median.js';
import { RECENT } from './memory.js';
import { RESOLUTION_MS, towards } from './norm.js';

/** A backend that answers this many times sooner than its peers do when idle is more likely broken than good. */
const TOO_QUICK = 5;
/** The others have room until they take this many times as long as when idle… */
const ROOM = 1.5;
/** …and beyond that, one that is held back gets more by this power of their delay. */
const URGENCY = 4;

/** What one backend's recent answers have been like. */
export interface Vote {
  /** To serve a request; 0 until it has. */
  readonly latencyMs: number;
  /** The same, for those that found no other request of ours there. */
  readonly unloadedMs: number;
  /** The share that it did not serve; nothing until it has had a request. */
  readonly refused: number | undefined;
  /** That it refuses more than its peers. */
  readonly evidence: number;
}

export class Consensus {
  /** The middle backend's. What all have against them is the requests' doing. */
  evidence = 0;
  /** The factor by which a backend that is held back gets more, because the others have no room. */
  urgency = 1;
  /** The middle backend's time to serve a request, leaving out any that is too quick; 0 for none. */
  latencyMs = 0;
  /** The same, for requests that did not queue behind ours. */
  #unloadedMs = 0;
  /** The lowest that it has been lately, since other callers' queues raise it too. */
  #leastMs = 0;
  /** The votes on refusals as they were cast, and their sum. */
  readonly #refused = new Map<Vote, number>();
  #allRefused = 0;

  get hasRoom(): boolean {
    return this.urgency === 1;
  }

  /** Whether a request that has waited this long shows a backend with no room. */
  isOverdue(waitedMs: number): boolean {
    return waitedMs > ROOM * (this.#unloadedMs + RESOLUTION_MS);
  }

  isTooQuick(latencyMs: number): boolean {
    return latencyMs > 0 && TOO_QUICK * latencyMs < this.#leastMs;
  }

  /** The share of their requests that the others refuse. */
  refusedBeside(vote: Vote): number {
    const own = this.#refused.get(vote);
    const others = this.#refused.size - Number(own !== undefined);
    return others > 0 ? Math.max(0, this.#allRefused - (own ?? 0)) / others : 0;
  }

  /** To be called once a round, with the backends in service. */
  update(votes: readonly Vote[]): void {
    this.#refused.clear();
    this.#allRefused = 0;
    for (const vote of votes) {
      if (vote.refused === undefined) continue;
      this.#refused.set(vote, vote.refused);
      this.#allRefused += vote.refused;
    }
    // One that has had no request votes too, or a preferred backend would be its own only peer.
    this.evidence = lowerMedian(votes.map(({ evidence }) => evidence));
    this.#updateSpeed(votes);
  }

  #updateSpeed(all: readonly Vote[]): void {
    const timed = all.filter(({ latencyMs }) => latencyMs > 0);
    const sound = timed.filter(({ latencyMs }) => !this.isTooQuick(latencyMs));
    // If most are that quick, it is the traffic or the app that has changed.
    const votes = 2 * sound.length < timed.length ? timed : sound;
    this.latencyMs = lowerMedian(votes.map(({ latencyMs }) => latencyMs));
    // The first to answer are the quickest, so nothing is settled until most have.
    if (2 * Math.max(this.#refused.size, timed.length) <= all.length || timed.length === 0) return;
    this.#unloadedMs = lowerMedian(
      votes.map((vote) => Math.min(vote.unloadedMs || Infinity, vote.latencyMs)),
    );
    this.#leastMs = Math.min(
      this.#unloadedMs,
      towards(this.#leastMs, this.#unloadedMs, RECENT ** 2),
    );
    const delay = this.latencyMs / (this.#unloadedMs + RESOLUTION_MS);
    this.urgency = Math.max(1, delay / ROOM) ** URGENCY;
  }
}
