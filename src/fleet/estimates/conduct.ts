import type { Consensus, Vote } from './consensus.js';
import { RECENT } from './memory.js';
import { towards } from './norm.js';
import type { Ticket } from './ticket.js';

/** Even a sound fleet is taken to refuse this share of its requests. */
const LEAST_REFUSED = 0.01;
/** What is left of the evidence against a backend after it has served a request. */
const FORGIVENESS = 0.75;
/** At this many strikes a backend gets one request in 64 rounds, and is held back no further. */
const MOST_STRIKES = 8;

/**
 * The log of how much likelier a refusal is from a broken backend than from one like its peers. A
 * broken one is taken to refuse half of what they serve, so an answer that is served weighs log ½.
 */
function weightOfRefusal(peersRefused: number): number {
  const share = Math.max(LEAST_REFUSED, peersRefused);
  return Math.log((1 + share) / 2 / share);
}

/** A plain mean of the first samples, and then a running one. */
const gainOf = (samples: number): number => Math.max(RECENT, 1 / samples);

/** One refusal of what all the peers serve. */
const STRIKE = weightOfRefusal(0);

export type Rest = 'too quick' | 'refusing';

/** How one backend's answers compare with its peers', and how little traffic it gets for that. */
export class Conduct implements Vote {
  latencyMs = 0;
  unloadedMs = 0;
  refused: number | undefined;
  evidence = 0;
  /** The status of the last request that it did not serve; nothing if that was a failure. */
  lastRefusal: number | undefined;
  #outcomes = 0;
  #timed = 0;
  #timedUnloaded = 0;
  #pickedInRound = -Infinity;

  constructor(readonly peers: Consensus) {}

  /** The evidence that it has beyond its peers'. */
  get strikes(): number {
    return (this.evidence - this.peers.evidence) / STRIKE;
  }

  /** By more than chance gives a sound backend. */
  get isRefusing(): boolean {
    return this.strikes > 2;
  }

  get isTooQuick(): boolean {
    return this.peers.isTooQuick(this.latencyMs);
  }

  get peersRefused(): number {
    return this.peers.refusedBeside(this);
  }

  /** Set if it has had its limited share for now. `due` is its even share of a round, in requests. */
  restAt(round: number, due: number): Rest | undefined {
    const { strikes } = this;
    const { urgency } = this.peers;
    const turns = (round - this.#pickedInRound) * due;
    if (strikes < 1) return this.isTooQuick && turns < 1 / urgency ? 'too quick' : undefined;
    // The first few rests are short, so that passive ejection soon has its row of failures.
    const rest = Math.max(strikes, 2 ** (strikes - 2));
    return turns < Math.max(1, rest / urgency) ? 'refusing' : undefined;
  }

  picked(round: number): void {
    this.#pickedInRound = round;
  }

  /** Its own report stands in for our first request, which a quicker peer may keep from ever coming. */
  reported(serviceMs: number): void {
    if (this.#timed === 0) this.latencyMs = serviceMs;
  }

  served({ latencyMs, crowding }: Ticket): void {
    this.#count(0);
    this.evidence = Math.max(0, FORGIVENESS * this.evidence - Math.LN2);
    if (latencyMs === undefined) return;
    this.latencyMs = towards(this.latencyMs, latencyMs, gainOf(++this.#timed));
    if (crowding === 1)
      this.unloadedMs = towards(this.unloadedMs, latencyMs, gainOf(++this.#timedUnloaded));
  }

  /** Its caller gave up, so the answer would have taken at least this long. */
  expired({ latencyMs = 0 }: Ticket): void {
    if (this.#timed > 0 && latencyMs > this.latencyMs)
      this.latencyMs = towards(this.latencyMs, latencyMs, RECENT);
  }

  /** It refused a request with this status or, given none, failed it. */
  notServed(status: number | undefined): void {
    this.#count(1);
    this.lastRefusal = status;
    const { refused = 0, peersRefused } = this;
    // Its peers may have been tried only since, and have turned out to refuse as much.
    const kept = refused < peersRefused + LEAST_REFUSED ? FORGIVENESS : 1;
    const evidence = kept * this.evidence + weightOfRefusal(peersRefused);
    this.evidence = Math.min(evidence, MOST_STRIKES * STRIKE);
  }

  #count(refused: number): void {
    const before = this.refused ?? 0;
    this.refused = before + gainOf(++this.#outcomes) * (refused - before);
  }
}
