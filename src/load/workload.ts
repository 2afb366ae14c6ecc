import type { Streams } from './streams.js';
import type { Ticket } from './ticket.js';

/** The share of a service time that each other request in flight adds: exact for two workers. */
const CROWDING = 0.5;
/** An answer that is still open after this is a stream. So is a request with no answer… */
const LASTING_MS = 1000;
/** …once it has also waited this many typical times. */
const LASTING_TIMES = 40;

/** How many times longer a request takes with this many others in flight than it would alone. */
export function crowding(others: number): number {
  return 1 + CROWDING * others;
}

/**
 * The requests that one server has open, told apart into work and streams.
 *
 * The oldest one that waits is the earliest sign that the server has slowed or frozen, unless a later
 * one has been served: then it is just a long one and, in time, a long poll.
 */
export class Workload {
  #open = 0;
  #streams = 0;
  // Each set is in order of age.
  /** Work with no answer yet. */
  readonly #asking = new Set<Ticket>();
  /** Those of them that have been sent, and not overtaken. */
  readonly #waiting = new Set<Ticket>();
  /** Taken for long polls, until the next request shows whether the server is frozen. */
  readonly #doubtful = new Set<Ticket>();
  /** Work whose answer has begun. */
  readonly #answering = new Set<Ticket>();
  #oldest: Ticket | undefined;
  #lastSentAtMs = 0;
  /** Doubles each time that the benefit of the doubt is given in vain. */
  #patience = 1;
  #sortAtMs = 0;

  constructor(
    private readonly fleet: Streams,
    private readonly typicalMs: () => number,
  ) {}

  /** The requests that are work, which is what a new one would queue behind. */
  working(nowMs: number): number {
    this.#sort(nowMs);
    return this.#open - this.#streams;
  }

  streams(nowMs: number): number {
    return this.#open - this.working(nowMs);
  }

  /** The service time is at least this; 0 when nothing waits. */
  serviceTimeSoFar(nowMs: number): number {
    this.#sort(nowMs);
    return this.#oldest ? (nowMs - this.#oldest.sentAtMs) / this.#oldest.crowding : 0;
  }

  /** Of the requests sent since the last one that was served. */
  longestWaitMs(nowMs: number): number {
    const [oldest = this.#oldest] = this.#doubtful;
    return oldest ? nowMs - oldest.sentAtMs : 0;
  }

  begin(ticket: Ticket): void {
    this.#open++;
    ticket.isLongPoll = this.fleet.expected(ticket.request) === 'unanswered';
    if (ticket.isLongPoll) this.#count(ticket, true);
    else this.#asking.add(ticket);
  }

  /** The server has all of it. An upload goes at the client's pace, so the wait counts from here. */
  sent(ticket: Ticket, nowMs: number): void {
    const working = this.working(nowMs);
    const isWork = !ticket.isStream;
    this.#leaveLine(ticket);
    ticket.sentAtMs = nowMs;
    ticket.crowding = crowding(working - Number(isWork));
    if (!isWork) return;
    ticket.sinceMs = this.#lastSentAtMs = nowMs;
    this.#asking.add(ticket);
    this.#waiting.add(ticket);
    this.#oldest ??= ticket;
  }

  /** The head of its answer has come. A refusal is not `served`: a stuck server can still refuse. */
  answered(ticket: Ticket, served: boolean, nowMs: number): void {
    this.#sort(nowMs);
    if (served && this.#waiting.has(ticket)) this.#overtake(ticket);
    this.#leaveLine(ticket);
    ticket.waitedMs = nowMs - ticket.sentAtMs;
    if (ticket.isLongPoll && nowMs - ticket.sinceMs >= this.#lastingMs) this.#lasted(ticket, true);
    this.#count(ticket, false);
    ticket.sinceMs = nowMs;
    this.#answering.add(ticket);
  }

  /** Its answer is a stream. */
  stream(ticket: Ticket): void {
    this.#answering.delete(ticket);
    this.#count(ticket, true);
    this.#lasted(ticket, false);
    ticket.onStream();
  }

  end(ticket: Ticket, served: boolean): void {
    if (!this.#answering.delete(ticket)) this.#leaveLine(ticket);
    if (served && !ticket.hasLasted) this.fleet.endedSoon(ticket.request);
    this.#count(ticket, false);
    this.#open--;
  }

  get #lastingMs(): number {
    return Math.max(LASTING_MS, LASTING_TIMES * this.typicalMs());
  }

  #overtake(served: Ticket): void {
    for (const earlier of this.#waiting) {
      if (earlier === served) break;
      earlier.overtaken = true;
      this.#waiting.delete(earlier);
    }
    this.#patience = 1;
    if (this.#doubtful.size === 0) return;
    for (const earlier of this.#doubtful) {
      earlier.overtaken = true;
      this.#lasted(earlier, true);
    }
    this.#doubtful.clear();
  }

  #leaveLine(ticket: Ticket): void {
    this.#asking.delete(ticket);
    if (ticket.isStream) this.#doubtful.delete(ticket);
    else if (this.#waiting.delete(ticket)) [this.#oldest] = this.#waiting;
  }

  /** Finds the work that has become streams. It looks only at what is old enough. */
  #sort(nowMs: number): void {
    if (nowMs < this.#sortAtMs) return;
    this.#sortAtMs = nowMs + LASTING_MS / 10;
    for (const ticket of this.#answering) {
      if (nowMs - ticket.sinceMs < LASTING_MS) break;
      this.stream(ticket);
    }
    const lastingMs = this.#lastingMs;
    // A server with nothing but old requests gets no new one, and so could never show that it is idle.
    const inDoubt = this.#oldest && nowMs - this.#lastSentAtMs >= this.#patience * lastingMs;
    if (inDoubt) this.#patience *= 2;
    for (const ticket of this.#asking) {
      const waits = this.#waiting.has(ticket);
      if (nowMs - ticket.sinceMs < lastingMs || (waits && !inDoubt)) break;
      if (this.fleet.isBrief(ticket.request)) {
        this.#asking.delete(ticket);
        if (!waits) this.fleet.lasted(ticket.request, true);
        continue;
      }
      this.#leaveLine(ticket);
      this.#count(ticket, true);
      if (waits) this.#doubtful.add(ticket);
      else this.#lasted(ticket, true);
    }
  }

  #lasted(ticket: Ticket, unanswered: boolean): void {
    if (!ticket.hasLasted) this.fleet.lasted(ticket.request, unanswered);
    ticket.hasLasted = true;
    ticket.isLongPoll ||= unanswered;
  }

  #count(ticket: Ticket, isStream: boolean): void {
    const change = Number(isStream) - Number(ticket.isStream);
    ticket.isStream = isStream;
    this.#streams += change;
    this.fleet.open += change;
  }
}
