// Tells a stream, which is open but takes no worker, from a request that is work.
import { hashOf } from '../../support/hash.js';
import { Line, type Linked } from '../../support/line.js';
import { TUNING } from './tuning.js';

/** The kinds that are remembered, and how much of a target tells its kind. */
const MAX_KINDS = 256;
const MAX_TARGET = 256;

export interface RequestLine {
  readonly method: string;
  readonly target: string;
}

/** A package's service with its method, as in gRPC, or a version. A digit in these is part of a name. */
const NAME = /\/(?:\w+\.)+[A-Z]\w*\/\w+|\/v\d\d?(?:[a-z]+\d*)?(?=[/?]|$)/;
const ID_OR_VALUE = /\/[^/?\d]*\d[^/?]*|=[^&]*/;
const PARTS = new RegExp(`(${NAME.source})|${ID_OR_VALUE.source}`, 'g');

/** Alike for requests that differ only in ids (other segments with a digit) and in their query's values. */
export function kindOf({ method, target }: RequestLine): number {
  return hashOf(method + target.slice(0, MAX_TARGET).replace(PARTS, '$1/'));
}

interface Kind {
  /** Of its recent requests, the share that became streams. */
  lasting: number;
  /** The last of those had no answer while it lasted, as a long poll has none. */
  unanswered: boolean;
}

/** The kinds of request that become streams in one fleet. Until it has had one, a request costs it nothing. */
export class StreamKinds {
  open = 0;
  readonly #kinds = new Map<number, Kind>();

  /** What requests of this kind have mostly turned out to be, if that is a stream. */
  expected(request: RequestLine | undefined): 'answered' | 'unanswered' | undefined {
    const kind = this.#find(request);
    if (!kind || kind.lasting < 0.5) return undefined;
    return kind.unanswered ? 'unanswered' : 'answered';
  }

  /** Whether this kind has been seen to end soon as a rule. One that then lasts is stuck or costly. */
  isBrief(request: RequestLine | undefined): boolean {
    return (this.#find(request)?.lasting ?? 1) < 0.5;
  }

  lasted(request: RequestLine | undefined, unanswered: boolean): void {
    if (!request) return;
    const key = kindOf(request);
    const lasting = this.#kinds.get(key)?.lasting ?? 1;
    this.#kinds.delete(key);
    this.#kinds.set(key, { lasting: lasting + TUNING.gain * (1 - lasting), unanswered });
    if (this.#kinds.size <= MAX_KINDS) return;
    const [oldest = key] = this.#kinds.keys();
    this.#kinds.delete(oldest);
  }

  endedSoon(request: RequestLine | undefined): void {
    const kind = this.#find(request);
    if (kind) kind.lasting *= 1 - TUNING.gain;
  }

  #find(request: RequestLine | undefined): Kind | undefined {
    return request && this.#kinds.size > 0 ? this.#kinds.get(kindOf(request)) : undefined;
  }
}

/** One request on one server, as that server's `Workload` follows it. */
export abstract class Ticket implements Linked<Ticket> {
  line: Line<Ticket> | undefined;
  before: Ticket | undefined;
  behind: Ticket | undefined;
  /** When the server had all of it; NaN until then. */
  sentAtMs = NaN;
  /** From then to the head of its answer, or to its end if it got none. */
  waitedMs: number | undefined;
  /** What the work before it explains of that wait, as a factor. */
  crowding = 1;
  /** While it waited, the server served a request that was sent later. */
  overtaken = false;
  /** It is not counted as work. */
  isStream = false;
  /** It is a long poll, or of a kind that mostly is. */
  isLongPoll = false;
  /** It has been seen to last, where `isStream` may be a guess. */
  hasLasted = false;

  constructor(
    readonly request: RequestLine | undefined,
    /** When it entered its present phase. */
    public sinceMs: number,
  ) {}

  /** Its wait, if that says anything of the server's speed. */
  get latencyMs(): number | undefined {
    return this.isLongPoll || Number.isNaN(this.waitedMs) ? undefined : this.waitedMs;
  }

  /** Its answer has proved to be a stream. */
  abstract onStream(): void;
}

/** How many times longer a request takes with this many others in flight than it would alone. */
export function crowding(others: number): number {
  return 1 + TUNING.crowding * others;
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
    private readonly fleet: StreamKinds,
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
    return Math.max(TUNING.streamMs, TUNING.longPoll * this.typicalMs());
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
    this.#sortAtMs = nowMs + TUNING.streamMs / 10;
    if (this.#open === 0) return;
    for (const ticket of since(this.#answering, nowMs - TUNING.streamMs)) this.stream(ticket);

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
