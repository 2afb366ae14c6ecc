/** The share of a service time that each other request in flight adds: exact for two workers. */
const CROWDING = 0.5;
/** So many times the usual is another kind of request, such as a long poll. */
const LONG_ONE = 10;

/** How many times longer a request takes with this many others in flight than it would alone. */
export function crowding(others: number): number {
  return 1 + CROWDING * others;
}

export interface Ticket {
  readonly sinceMs: number;
  readonly crowding: number;
}

/** What a request has shown of the service time so far: its wait, less what the crowd explains. */
export function serviceTimeOf({ sinceMs, crowding }: Ticket, nowMs: number): number {
  return (nowMs - sinceMs) / crowding;
}

/**
 * The requests that wait for an answer's head from one server. The oldest is the earliest sign that
 * the server has slowed or frozen, unless a later one has been answered: then it is just a long one.
 */
export class WaitingLine {
  readonly #tickets = new Set<Ticket>();
  #oldest: Ticket | undefined;

  join(others: number, nowMs: number): Ticket {
    const ticket = { sinceMs: nowMs, crowding: crowding(others) };
    this.#tickets.add(ticket);
    this.#oldest ??= ticket;
    return ticket;
  }

  /** False for a request whose time says nothing of the server: it was overtaken, and far from usual. */
  leave(ticket: Ticket, answered: boolean, timesUsual: number): boolean {
    if (!this.#tickets.has(ticket)) return timesUsual < LONG_ONE;
    if (answered) {
      for (const earlier of this.#tickets) {
        if (earlier === ticket) break;
        this.#tickets.delete(earlier);
      }
    }
    this.#tickets.delete(ticket);
    [this.#oldest] = this.#tickets;
    return true;
  }

  /** 0 when nothing waits. */
  longestWaitMs(nowMs: number): number {
    return this.#oldest ? nowMs - this.#oldest.sinceMs : 0;
  }

  /** The service time is at least this; 0 when nothing waits. */
  serviceTimeSoFar(nowMs: number): number {
    return this.#oldest ? serviceTimeOf(this.#oldest, nowMs) : 0;
  }
}
