// A broken backend answers at once, and so looks like the best. This finds it by comparison with its peers.
import { lowerMedian } from '../../support/median.js';
import { towards } from '../estimates/latency.js';
import type { Ticket } from '../estimates/streams.js';
import { TUNING } from '../estimates/tuning.js';
import { isFault, isServed, type Outcome } from './outcome.js';

/** Backends have room until they take this many times as long as when idle. */
const ROOM = 1.5;

/**
 * The log of how much likelier a refusal is from a broken backend than from one like its peers. A
 * broken one is taken to refuse half of what they serve, so a request that is served weighs log ½.
 */
function weightOfRefusal(peersRefused: number): number {
  const share = Math.max(TUNING.leastRefused, peersRefused);
  return Math.log((1 + share) / 2 / share);
}

/** A strike is the weight of one refusal of what all the peers serve. */
const strike = (): number => weightOfRefusal(0);

/** For a plain mean of the first samples, and then a running one. */
const gainOf = (samples: number): number => Math.max(TUNING.gain, 1 / samples);

/** One backend's recent responses. */
export class Responses {
  /** To serve a request, queueing included; 0 until it has. */
  latencyMs = 0;
  /** The same, for the requests that found no other of ours there. */
  unloadedMs = 0;
  /** The share that it refused or failed; nothing until it has had a request. */
  refused: number | undefined;
  /** The log-likelihood that it refuses more than its peers. */
  evidence = 0;
  /** The status of the last request that it did not serve; nothing if that was a failure. */
  lastRefusal: number | undefined;
  /** For display: the requests that it has refused or failed since it last served one. */
  refusedInARow = 0;
  #outcomes = 0;
  #timed = 0;
  #timedUnloaded = 0;

  constructor(readonly peers: Peers) {}

  /** The evidence that it has beyond its peers'. */
  get strikes(): number {
    return (this.evidence - this.peers.evidence) / strike();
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

  /** Whether it has to wait longer for a request, after missing this many turns. The wait doubles with each strike. */
  isThrottled(missedTurns: number): boolean {
    const { strikes } = this;
    // The first few waits are short, so that passive ejection soon has its streak of failures.
    return (
      strikes >= 1 &&
      missedTurns <
        Math.max(1, Math.max(strikes, 2 ** (strikes - 2)) / this.peers.strain ** TUNING.urgency)
    );
  }

  /** Whether an answer shows the backend's speed. Where most answers are refusals, they are the work. */
  isWork(outcome: Outcome, failure: string | undefined): boolean {
    if (outcome.kind !== 'answered' || failure !== undefined) return false;
    return isServed(outcome) || (this.peersRefused > 0.5 && this.strikes < 1);
  }

  /** Its own report stands in for our first request, which a quicker peer may keep from ever coming. */
  reported(serviceMs: number): void {
    if (this.#timed === 0) this.latencyMs = serviceMs;
  }

  add(outcome: Outcome, ticket: Ticket): void {
    if (outcome.kind === 'abandoned') return;
    if (outcome.kind === 'expired') this.#expired(ticket);
    else if (isServed(outcome)) this.#served(ticket);
    else this.#notServed(outcome.kind === 'answered' ? outcome.status : undefined);
  }

  #served({ latencyMs, crowding }: Ticket): void {
    this.#count(0);
    this.evidence = Math.max(0, TUNING.forgiveness * this.evidence - Math.LN2);
    if (latencyMs === undefined) return;
    this.latencyMs = towards(this.latencyMs, latencyMs, gainOf(++this.#timed));
    if (crowding === 1)
      this.unloadedMs = towards(this.unloadedMs, latencyMs, gainOf(++this.#timedUnloaded));
  }

  /** The answer would have taken at least this long. */
  #expired({ latencyMs = 0 }: Ticket): void {
    if (this.#timed > 0 && latencyMs > this.latencyMs)
      this.latencyMs = towards(this.latencyMs, latencyMs, TUNING.gain);
  }

  #notServed(status: number | undefined): void {
    this.#count(1);
    this.lastRefusal = status !== undefined && !isFault(status) ? status : undefined;
    const { refused = 0, peersRefused } = this;
    // Its peers may have been tried only since, and have turned out to refuse as much.
    const kept = refused < peersRefused + TUNING.leastRefused ? TUNING.forgiveness : 1;
    const evidence = kept * this.evidence + weightOfRefusal(peersRefused);
    this.evidence = Math.min(evidence, TUNING.mostStrikes * strike());
  }

  #count(refused: number): void {
    const before = this.refused ?? 0;
    this.refusedInARow = refused > 0 ? this.refusedInARow + 1 : 0;
    this.refused = before + gainOf(++this.#outcomes) * (refused - before);
  }
}

/** The responses of a fleet's median backend. Each backend has one vote, however much traffic it gets. */
export class Peers {
  /** What all have against them is the requests' doing. */
  evidence = 0;
  /** Leaving out any backend that is too quick; 0 for none. */
  latencyMs = 0;
  /** Their latency over the most that they take while they have room; at least 1. */
  strain = 1;
  hasTooQuick = false;
  /** The lowest latency that they have had lately when idle. Other callers' queues raise that too. */
  #leastMs = 0;
  /** The votes on refusals as they were cast, and their sum. */
  readonly #refused = new Map<Responses, number>();
  #allRefused = 0;

  get hasRoom(): boolean {
    return this.strain === 1;
  }

  isTooQuick(latencyMs: number): boolean {
    return latencyMs > 0 && TUNING.tooQuick * latencyMs < this.#leastMs;
  }

  /** The share of their requests that the others refuse. */
  refusedBeside(vote: Responses): number {
    const own = this.#refused.get(vote);
    const others = this.#refused.size - Number(own !== undefined);
    return others > 0 ? Math.max(0, this.#allRefused - (own ?? 0)) / others : 0;
  }

  /** To be called once a round, with the backends in service. */
  update(votes: readonly Responses[]): void {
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

  #updateSpeed(all: readonly Responses[]): void {
    const timed = all.filter(({ latencyMs }) => latencyMs > 0);
    const sound = timed.filter(({ latencyMs }) => !this.isTooQuick(latencyMs));
    this.hasTooQuick = sound.length < timed.length;
    // If most are that quick, it is the traffic or the app that has changed.
    const votes = 2 * sound.length < timed.length ? timed : sound;
    this.latencyMs = lowerMedian(votes.map(({ latencyMs }) => latencyMs));
    // The first to answer are the quickest, so nothing is settled until most have.
    if (2 * Math.max(this.#refused.size, timed.length) <= all.length || timed.length === 0) return;
    const unloadedMs = lowerMedian(
      votes.map((vote) => Math.min(vote.unloadedMs || Infinity, vote.latencyMs)),
    );
    this.#leastMs = Math.min(unloadedMs, towards(this.#leastMs, unloadedMs, TUNING.slowGain));
    this.strain = Math.max(1, this.latencyMs / (ROOM * (unloadedMs + TUNING.resolutionMs)));
  }
}
