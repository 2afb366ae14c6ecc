// Sorts open requests into work, which occupies a worker, and streams, which do not.
import { hashOf } from '../../support/hash.js';
import { LinkedList, type Linked } from '../../support/linked-list.js';
import { TUNING } from './tuning.js';

/** How many request kinds are remembered, and how many characters of a target decide its kind. */
const MAX_KINDS = 256;
const MAX_TARGET = 256;

export interface RequestLine {
  readonly method: string;
  readonly target: string;
}

/** A gRPC service and method, or an API version. A digit in these does not mark an id. */
const NAME = /\/(?:\w+\.)+[A-Z]\w*\/\w+|\/v\d\d?(?:[a-z]+\d*)?(?=[/?]|$)/;
const ID_OR_VALUE = /\/[^/?\d]*\d[^/?]*|=[^&]*/;
const PARTS = new RegExp(`(${NAME.source})|${ID_OR_VALUE.source}`, 'g');

/** A hash that ignores ids (any other path segment with a digit) and query values. */
export function kindOf({ method, target }: RequestLine): number {
  return hashOf(method + target.slice(0, MAX_TARGET).replace(PARTS, '$1/'));
}

interface Kind {
  /** Of its recent requests, the share that became streams. */
  streamShare: number;
  /** The last such stream got no response headers while it was open, like a long poll. */
  unanswered: boolean;
}

/**
 * Learns which kinds of request become streams in one fleet. No request is hashed until the fleet
 * has had a stream.
 */
export class StreamKinds {
  open = 0;
  readonly #kinds = new Map<number, Kind>();

  /** Whether this kind is usually a stream and, if so, whether its headers come at the start. */
  expected(request: RequestLine | undefined): 'answered' | 'unanswered' | undefined {
    const kind = this.#find(request);
    if (!kind || kind.streamShare < 0.5) return undefined;
    return kind.unanswered ? 'unanswered' : 'answered';
  }

  /**
   * Whether this kind is known to end quickly as a rule. Such a request that stays open is stuck or
   * costly, not a stream.
   */
  isUsuallyShort(request: RequestLine | undefined): boolean {
    return (this.#find(request)?.streamShare ?? 1) < 0.5;
  }

  recordStream(request: RequestLine | undefined, unanswered: boolean): void {
    if (!request) return;
    const key = kindOf(request);
    const streamShare = this.#kinds.get(key)?.streamShare ?? 1;
    this.#kinds.delete(key);
    this.#kinds.set(key, {
      streamShare: streamShare + TUNING.gain * (1 - streamShare),
      unanswered,
    });
    if (this.#kinds.size <= MAX_KINDS) return;
    const [oldest = key] = this.#kinds.keys();
    this.#kinds.delete(oldest);
  }

  recordShort(request: RequestLine | undefined): void {
    const kind = this.#find(request);
    if (kind) kind.streamShare *= 1 - TUNING.gain;
  }

  #find(request: RequestLine | undefined): Kind | undefined {
    return request && this.#kinds.size > 0 ? this.#kinds.get(kindOf(request)) : undefined;
  }
}

/** The timing and state of one request, as its server's `Workload` tracks it. */
export abstract class TrackedRequest implements Linked<TrackedRequest> {
  line: LinkedList<TrackedRequest> | undefined;
  before: TrackedRequest | undefined;
  behind: TrackedRequest | undefined;
  /** When the whole request had been sent; NaN until then. */
  sentAtMs = NaN;
  /** From `sentAtMs` to the response headers, or to the request's end if none came. */
  waitedMs: number | undefined;
  /** The factor by which queueing behind earlier requests is taken to have stretched that wait. */
  crowding = 1;
  /** While it waited, the server served a request that was sent later. */
  overtaken = false;
  /** It is not counted as work. */
  isStream = false;
  /** It is a long poll, or of a kind that mostly is. */
  isLongPoll = false;
  /** It has been seen to stay open, whereas `isStream` may be a guess from its kind. */
  isConfirmedStream = false;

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
  /** When the server last sent the headers of a successful response. */
  servedAtMs = -Infinity;
  #open = 0;
  #streams = 0;
  /** Still being sent. */
  readonly #sending = new LinkedList<TrackedRequest>();
  /** Sent, with no answer, and not overtaken. */
  readonly #waiting = new LinkedList<TrackedRequest>();
  readonly #overtaken = new LinkedList<TrackedRequest>();
  /** Presumed to be long polls, until the next request shows whether the server is frozen. */
  readonly #presumedPolls = new LinkedList<TrackedRequest>();
  /** Requests whose response has begun, and that are not yet known to be streams. */
  readonly #answering = new LinkedList<TrackedRequest>();
  #lastSentAtMs = 0;
  /**
   * Multiplies the wait before requests are presumed to be long polls. It doubles each time that
   * they are, and resets when the server serves a request promptly.
   */
  #presumeBackOff = 1;
  #classifyAtMs = 0;

  constructor(
    private readonly kinds: StreamKinds,
    private readonly typicalMs: () => number,
  ) {}

  /** The requests that are work, which is what a new one would queue behind. */
  working(nowMs: number): number {
    this.#classify(nowMs);
    return this.#open - this.#streams;
  }

  streams(nowMs: number): number {
    return this.#open - this.working(nowMs);
  }

  /** The lower bound on service time that the oldest waiting request sets; 0 if none waits. */
  minServiceMs(nowMs: number): number {
    this.#classify(nowMs);
    const oldest = this.#waiting.first;
    return oldest ? (nowMs - oldest.sentAtMs) / oldest.crowding : 0;
  }

  /** The longest wait among the requests sent since the last one that was served. */
  longestWaitMs(nowMs: number): number {
    const oldest = this.#presumedPolls.first ?? this.#waiting.first;
    return oldest ? nowMs - oldest.sentAtMs : 0;
  }

  begin(tracked: TrackedRequest): void {
    this.#open++;
    tracked.isLongPoll = this.kinds.expected(tracked.request) === 'unanswered';
    if (tracked.isLongPoll) this.#setStream(tracked, true);
    else this.#sending.add(tracked);
  }

  /**
   * The whole request is sent. An upload goes at the client's pace, so latency counts from here.
   */
  sent(tracked: TrackedRequest, nowMs: number): void {
    const working = this.working(nowMs);
    tracked.sentAtMs = nowMs;
    if (tracked.isStream) return;
    tracked.crowding = crowding(working - 1);
    tracked.sinceMs = this.#lastSentAtMs = nowMs;
    this.#waiting.add(tracked);
  }

  /** The response headers have come. A refusal is not `served`: a stuck server can still refuse. */
  answered(tracked: TrackedRequest, served: boolean, nowMs: number): void {
    this.#classify(nowMs);
    if (served) this.servedAtMs = nowMs;
    const isPrompt = nowMs - tracked.sinceMs < this.#longPollMs;
    // Only a prompt response overtakes others: when all are late, their order means nothing.
    if (served && isPrompt && tracked.line === this.#waiting) this.#overtake(tracked);
    if (tracked.isLongPoll && !isPrompt) this.#confirmStream(tracked, true);
    this.#setStream(tracked, served && this.kinds.expected(tracked.request) === 'answered');
    tracked.waitedMs = nowMs - tracked.sentAtMs;
    tracked.sinceMs = nowMs;
    this.#answering.add(tracked);
  }

  /** Its answer is a stream. */
  stream(tracked: TrackedRequest): void {
    tracked.line?.remove(tracked);
    this.#setStream(tracked, true);
    this.#confirmStream(tracked, false);
    tracked.onStream();
  }

  end(tracked: TrackedRequest, served: boolean): void {
    tracked.line?.remove(tracked);
    if (served && !tracked.isConfirmedStream) this.kinds.recordShort(tracked.request);
    this.#setStream(tracked, false);
    this.#open--;
  }

  get #longPollMs(): number {
    return Math.max(TUNING.streamMs, TUNING.longPoll * this.typicalMs());
  }

  #overtake(served: TrackedRequest): void {
    this.#presumeBackOff = 1;
    for (let earlier; (earlier = this.#presumedPolls.first);) {
      earlier.overtaken = true;
      this.#presumedPolls.remove(earlier);
      this.#confirmStream(earlier, true);
    }
    for (let earlier; (earlier = this.#waiting.first) && earlier !== served;) {
      earlier.overtaken = true;
      this.#overtaken.add(earlier);
    }
  }

  /** Reclassifies long-open requests as streams. It visits only those that are old enough. */
  #classify(nowMs: number): void {
    if (nowMs < this.#classifyAtMs) return;
    this.#classifyAtMs = nowMs + TUNING.streamMs / 10;
    if (this.#open === 0) return;
    for (const tracked of since(this.#answering, nowMs - TUNING.streamMs)) this.stream(tracked);

    const longPollMs = this.#longPollMs;
    for (const line of [this.#sending, this.#overtaken]) {
      for (const tracked of since(line, nowMs - longPollMs)) {
        line.remove(tracked);
        // A request of a usually short kind is stuck or costly, so it still counts as work.
        if (this.kinds.isUsuallyShort(tracked.request))
          this.kinds.recordStream(tracked.request, true);
        else this.#confirmStream(this.#setStream(tracked, true), true);
      }
    }

    // A server with only old requests looks frozen, gets no new one, and so could never show that
    // it is idle. After a while they are presumed to be long polls.
    if (!this.#waiting.first || nowMs - this.#lastSentAtMs < this.#presumeBackOff * longPollMs)
      return;
    this.#presumeBackOff *= 2;
    for (const tracked of since(this.#waiting, nowMs))
      if (!this.kinds.isUsuallyShort(tracked.request))
        this.#presumedPolls.add(this.#setStream(tracked, true));
  }

  #confirmStream(tracked: TrackedRequest, unanswered: boolean): void {
    if (!tracked.isConfirmedStream) this.kinds.recordStream(tracked.request, unanswered);
    tracked.isConfirmedStream = true;
    tracked.isLongPoll ||= unanswered;
  }

  #setStream(tracked: TrackedRequest, isStream: boolean): TrackedRequest {
    const change = Number(isStream) - Number(tracked.isStream);
    tracked.isStream = isStream;
    this.#streams += change;
    this.kinds.open += change;
    return tracked;
  }
}

/** The requests that entered their present phase at `atMs` or earlier. */
function since(line: LinkedList<TrackedRequest>, atMs: number): TrackedRequest[] {
  const found = [];
  for (let each = line.first; each && each.sinceMs <= atMs; each = each.behind) found.push(each);
  return found;
}
