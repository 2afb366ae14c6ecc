import type { Line, Linked } from '../../support/line.js';
import type { RequestLine } from './streams.js';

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
