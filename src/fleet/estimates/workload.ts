import { Line } from '../../support/line.js';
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
 * one has been served promptly: then it is just a long one and, in time, a long poll.
 */
export class Workload {
  /** When it last began a good answer. */
  servedAtMs = -Infinity;
  #open = 0;
  #streams = 0;
  /** Still being sent. */
  readonly #sending = new Line<Ticket>();
  /** Sent, with no answer, and not overtaken. */
  readonly #waiting = new Line<Ticket>();
  readonly #overtaken = new Line<Ticket>();
  /** Taken for long polls, until the next request shows whether the server is frozen. */
  readonly #doubtful = new Line<Ticket>();
  /** Work whose answer has begun. */
  readonly #answering = new Line<Ticket>();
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
    const oldest = this.#waiting.first;
    return oldest ? (nowMs - oldest.sentAtMs) / oldest.crowding : 0;
  }

  /** Of the requests sent since the last one that was served. */
  longestWaitMs(nowMs: number): number {
    const oldest = this.#doubtful.first ?? this.#waiting.first;
    return oldest ? nowMs - oldest.sentAtMs : 0;
  }

  begin(ticket: Ticket): void {
    this.#open++;
    ticket.isLongPoll = this.fleet.expected(ticket.request) === 'unanswered';
    if (ticket.isLongPoll) this.#count(ticket, true);
    else this.#sending.add(ticket);
  }

  /** The server has all of it. An upload goes at the client's pace, so the wait counts from here. */
  sent(ticket: Ticket, nowMs: number): void {
    const working = this.working(nowMs);
    ticket.sentAtMs = nowMs;
    if (ticket.isStream) return;
    ticket.crowding = crowding(working - 1);
    ticket.sinceMs = this.#lastSentAtMs = nowMs;
    this.#waiting.add(ticket);
  }

  /** The head of its answer has come. A refusal is not `served`: a stuck server can still refuse. */
  answered(ticket: Ticket, served: boolean, nowMs: number): void {
    this.#sort(nowMs);
    if (served) this.servedAtMs = nowMs;
    const isPrompt = nowMs - ticket.sinceMs < this.#lastingMs;
    // Where all are late, the order of the answers says nothing.
    if (served && isPrompt && ticket.line === this.#waiting) this.#overtake(ticket);
    if (ticket.isLongPoll && !isPrompt) this.#lasted(ticket, true);
    this.#count(ticket, served && this.fleet.expected(ticket.request) === 'answered');
    ticket.waitedMs = nowMs - ticket.sentAtMs;
    ticket.sinceMs = nowMs;
    this.#answering.add(ticket);
  }

  /** Its answer is a stream. */
  stream(ticket: Ticket): void {
    ticket.line?.remove(ticket);
    this.#count(ticket, true);
    this.#lasted(ticket, false);
    ticket.onStream();
  }

  end(ticket: Ticket, served: boolean): void {
    ticket.line?.remove(ticket);
    if (served && !ticket.hasLasted) this.fleet.endedSoon(ticket.request);
    this.#count(ticket, false);
    this.#open--;
  }

  get #lastingMs(): number {
    return Math.max(LASTING_MS, LASTING_TIMES * this.typicalMs());
  }

  #overtake(served: Ticket): void {
    this.#patience = 1;
    for (let earlier; (earlier = this.#doubtful.first);) {
      earlier.overtaken = true;
      this.#doubtful.remove(earlier);
      this.#lasted(earlier, true);
    }
    for (let earlier; (earlier = this.#waiting.first) && earlier !== served;) {
      earlier.overtaken = true;
      this.#overtaken.add(earlier);
    }
  }

  /** Finds the work that has become streams. It looks only at what is old enough. */
  #sort(nowMs: number): void {
    if (nowMs < this.#sortAtMs) return;
    this.#sortAtMs = nowMs + LASTING_MS / 10;
    if (this.#open === 0) return;
    for (const ticket of since(this.#answering, nowMs - LASTING_MS)) this.stream(ticket);

    const lastingMs = this.#lastingMs;
    for (const line of [this.#sending, this.#overtaken]) {
      for (const ticket of since(line, nowMs - lastingMs)) {
        line.remove(ticket);
        // One of a brief kind is stuck or costly, and stays work.
        if (this.fleet.isBrief(ticket.request)) this.fleet.lasted(ticket.request, true);
        else this.#lasted(this.#count(ticket, true), true);
      }
    }

    // A server with nothing but old requests gets no new one, and so could never show that it is idle.
    if (!this.#waiting.first || nowMs - this.#lastSentAtMs < this.#patience * lastingMs) return;
    this.#patience *= 2;
    for (const ticket of since(this.#waiting, nowMs))
      if (!this.fleet.isBrief(ticket.request)) this.#doubtful.add(this.#count(ticket, true));
  }

  #lasted(ticket: Ticket, unanswered: boolean): void {
    if (!ticket.hasLasted) this.fleet.lasted(ticket.request, unanswered);
    ticket.hasLasted = true;
    ticket.isLongPoll ||= unanswered;
  }

  #count(ticket: Ticket, isStream: boolean): Ticket {
    const change = Number(isStream) - Number(ticket.isStream);
    ticket.isStream = isStream;
    this.#streams += change;
    this.fleet.open += change;
    return ticket;
  }
}

/** Those that have been in their phase since this time or longer. */
function since(line: Line<Ticket>, atMs: number): Ticket[] {
  const tickets = [];
  for (let each = line.first; each && each.sinceMs <= atMs; each = each.behind) tickets.push(each);
  return tickets;
}
