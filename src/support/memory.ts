// The one memory budget. What counts against it is measured, so that nothing can be forgotten: heads,
// TLS state and Node's own buffers weigh as much as the bodies that are kept here. On top of that
// comes a reserve for what the requests under way may yet take.
import { BACKGROUND, type Clock, type Timer } from './clock.js';
import { Line, type Linked } from './line.js';

const KIB = 1024;
const MIB = 1024 * KIB;

/** Each level also does what those before it do. */
export const PRESSURES = ['none', 'shedding', 'throttling', 'refusing'] as const;
export type Pressure = (typeof PRESSURES)[number];

/** Where each step begins, as a share of the room between the process at rest and its limit. */
const STEPS = {
  /** Copies and the cache are given up. */
  shedding: 0.5,
  /** Reads and HTTP/2 windows shrink. */
  throttling: 0.58,
  /** New requests are refused… */
  refusing: 0.65,
  /** …then also those that the app makes for a request which has come in… */
  refusingNested: 0.7,
  /** …and then new connections. */
  refusingConnections: 0.75,
  /** Transfers that have stalled are cut. No reserve counts toward this one. */
  cutting: 0.82,
} as const;

export type Work = 'refusing' | 'refusingNested' | 'refusingConnections';

/** A level is kept until use is this far below it, so that it does not flap. */
const HYSTERESIS = 0.03;
/** It measures this often, and whenever this share of the room may have been taken since. */
const MEASURE = { calmMs: 1000, strainedMs: 100, share: 0.01 };
/** Full collections that only look for relief take no more than this share of the time. */
const COLLECTING = { share: 0.05, leastGapMs: 500 };
/** Before a step is taken, one is made in any case if use has grown by this share since the last. */
const UNCOLLECTED_SHARE = 0.05;

/** A request has shown its size in its first second or two. After that, this share of its reserve stays. */
const RESERVE = { youngMs: 1000, oldShare: 0.15 };
/** About what a transfer holds once it has stalled. */
const STALL_BYTES = 64 * KIB;
/** A transfer that has made no progress for this long does not keep new requests out. */
const LONG_STALL_MS = 30_000;
/** HTTP/2 streams get the wide window while the requests under way could all fill it in this share of the room. */
const WINDOWS = { wide: 256 * KIB, narrow: 64 * KIB, least: 16 * KIB, share: 0.2, grownShare: 0.1 };

/** What this process uses. */
export interface Gauge {
  /** Resident, before any traffic. */
  readonly restBytes: number;
  read(): {
    /** With garbage that has not been collected. */
    readonly usedBytes: number;
    /** The most that has ever been resident. */
    readonly peakBytes: number;
    /** Of the most that V8 allows its heap. */
    readonly heapShare: number;
  };
  collect(kind: 'minor' | 'major'): void;
}

export interface Limit {
  readonly bytes: number;
  readonly gauge: Gauge;
}

/** The reserves of the requests that began in the same second. */
export interface Cohort {
  bytes: number;
}

/** Bytes that their holder can do without. */
export interface Optional extends Linked<Optional> {
  readonly grewAtMs: number;
  /** Frees them, and leaves its line. */
  revoke(): void;
}

/** What is kept for one purpose. It has a bound of its own, which holds with no limit too. */
export class Allowance {
  heldBytes = 0;
  /** The one that has gone longest without growing is first. */
  readonly optional = new Line<Optional>();

  constructor(
    public maxBytes: number,
    readonly memory: Memory,
  ) {}
}

/** A transfer that is waiting for its reader, with bytes in hand. */
export class Stall implements Linked<Stall> {
  line: Line<Stall> | undefined;
  before: Stall | undefined;
  behind: Stall | undefined;
  sinceMs = 0;

  constructor(
    private readonly memory: Memory,
    /** Ends the transfer, as the last resort. */
    readonly cut: () => void,
  ) {}

  begin(heldBytes = STALL_BYTES): void {
    if (this.line) return;
    this.sinceMs = this.memory.clock.now();
    this.memory.stalls.add(this);
    this.memory.expect(heldBytes);
  }

  end(): void {
    this.line?.remove(this);
  }
}

export class Memory {
  /** Request bodies, for another try. */
  readonly retries = new Allowance(32 * MIB, this);
  /** Bodies on their way to a mirror. */
  readonly mirrors = new Allowance(8 * MIB, this);
  /** Answers on their way into the cache, which sets this bound. */
  readonly fills = new Allowance(0, this);
  /** gRPC messages, from their first byte until their client has taken them. */
  readonly messages = new Allowance(32 * MIB, this);
  /** Request bodies that are read whole, to learn their length. */
  readonly uploads = new Allowance(64 * MIB, this);
  /** The state of compressors, which lies outside the heap. */
  readonly compressors = new Allowance(32 * MIB, this);
  /** What a client has yet to take. Back-pressure bounds each, and `limits.inFlight` their number. */
  readonly backlogs = new Allowance(Infinity, this);
  /** What HTTP/2 windows have grown by, for fast and distant peers. It counts as if they were full. */
  readonly windows = new Allowance(64 * MIB, this);
  /** The one that has waited longest is first. */
  readonly stalls = new Line<Stall>();

  pressure: Pressure = 'none';
  /** As last measured, with no reserve. */
  usedBytes = 0;
  /** What an HTTP/2 peer may send on a stream before any of it is taken. */
  windowBytes: number = WINDOWS.wide;
  readonly counts = { refused: 0, cut: 0 };

  readonly #roomBytes: number;
  readonly #watchers = new Set<() => void>();
  #usedShare = 0;
  #unmeasuredBytes = 0;
  #requests = 0;
  #reservedBytes = 0;
  #cohorts: readonly [Cohort, Cohort] = [{ bytes: 0 }, { bytes: 0 }];
  #cohortSinceMs = 0;
  /** Of the last full collection: the least use since, the resident peak then, and when another is due. */
  #collection = { usedShare: 0, peakShare: 0, atMs: 0, nextAtMs: 0 };
  #peakShare = 0;
  /** What has been given up, and does not yet show in a measurement. */
  #freed = { bytes: 0, atMs: 0 };
  #isReliefDue = false;
  #timer: Timer | undefined;

  /** With no limit it measures nothing, and there is never any pressure. */
  constructor(
    readonly clock: Clock,
    private readonly limit?: Limit,
  ) {
    this.#roomBytes = limit ? Math.max(MIB, limit.bytes - limit.gauge.restBytes) : Infinity;
    this.windows.maxBytes = Math.min(
      this.windows.maxBytes,
      Math.floor(WINDOWS.grownShare * this.#roomBytes),
    );
  }

  get limitBytes(): number | undefined {
    return this.limit?.bytes;
  }

  /** In all the buffers of bodies, and promised by windows that have grown. */
  get heldBytes(): number {
    const all = [
      this.retries,
      this.mirrors,
      this.fills,
      this.messages,
      this.uploads,
      this.compressors,
      this.backlogs,
      this.windows,
    ];
    return all.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
  }

  get isThrottling(): boolean {
    return this.pressure === 'throttling' || this.pressure === 'refusing';
  }

  /** The requests under way could not all hold as much as usual. */
  get isCrowded(): boolean {
    return this.windowBytes < WINDOWS.wide;
  }

  start(): void {
    if (this.limit) this.#tick();
  }

  stop(): void {
    this.#timer?.cancel();
  }

  /** Tells of each measurement under pressure, and of any that changes the window or ends the pressure. */
  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  /** How many of these bytes their holder should give up. */
  takeExcess(heldBytes: number): number {
    return this.#free(Math.min(heldBytes, this.#excessBytes(this.#share, STEPS.shedding)));
  }

  hasRoomFor(work: Work): boolean {
    return this.pressure !== 'refusing' || (work !== 'refusing' && this.#share < STEPS[work]);
  }

  /** For a request or a connection that has been admitted. It calls `release` with the result, once. */
  reserve(bytes: number): Cohort {
    const [cohort] = this.#cohorts;
    cohort.bytes += bytes;
    this.#reservedBytes += bytes;
    this.#requests++;
    this.expect(bytes);
    return cohort;
  }

  release(cohort: Cohort, bytes: number): void {
    cohort.bytes -= bytes;
    this.#reservedBytes -= bytes;
    this.#requests--;
    this.#unmeasuredBytes = Math.max(0, this.#unmeasuredBytes - bytes);
  }

  /** So much may just have been taken. A burst is then measured as it comes, and not at the next tick. */
  expect(bytes: number): void {
    if ((this.#unmeasuredBytes += bytes) > MEASURE.share * this.#roomBytes) this.#measure();
  }

  get #share(): number {
    const youngBytes = this.#cohorts[0].bytes + this.#cohorts[1].bytes;
    const reserve = youngBytes + RESERVE.oldShare * (this.#reservedBytes - youngBytes);
    return this.#usedShare + (reserve + this.windows.heldBytes) / this.#roomBytes;
  }

  #tick(): void {
    const nowMs = this.clock.now();
    if (nowMs - this.#cohortSinceMs >= RESERVE.youngMs) {
      this.#cohorts = [{ bytes: 0 }, this.#cohorts[0]];
      this.#cohortSinceMs = nowMs;
    }
    // A connection that is cut is let go of only in a later turn, and collected after that.
    if (this.#collection.atMs > this.#freed.atMs + MEASURE.strainedMs) this.#freed.bytes = 0;
    this.#measure(true);
    const delayMs = this.pressure === 'none' ? MEASURE.calmMs : MEASURE.strainedMs;
    this.#timer = this.clock.after(delayMs, () => this.#tick(), BACKGROUND);
  }

  /** Only a tick widens the window, so that a swing in the number of requests does not move it to and fro. */
  #measure(mayWiden = false): void {
    const { pressure, windowBytes } = this;
    this.#unmeasuredBytes = 0;
    this.#read();
    this.#collect();
    this.pressure = this.#level();
    this.windowBytes = Math.min(this.#window(), mayWiden ? Infinity : windowBytes);

    const isCalm = pressure === 'none' && this.pressure === 'none';
    if (this.#isReliefDue || (isCalm && this.windowBytes === windowBytes)) return;
    this.#isReliefDue = true;
    // Not from within the request that has brought the measurement about.
    queueMicrotask(() => this.#relieve());
  }

  #read(): void {
    if (!this.limit) return;
    const { gauge } = this.limit;
    const { usedBytes, peakBytes, heapShare } = gauge.read();
    this.usedBytes = usedBytes;
    this.#usedShare = Math.max((usedBytes - gauge.restBytes) / this.#roomBytes, heapShare);
    this.#collection.usedShare = Math.min(this.#collection.usedShare, this.#usedShare);
    this.#peakShare = (peakBytes - gauge.restBytes) / this.#roomBytes;
  }

  /** Garbage is no reason to turn anyone away, and an idle process would never collect it. */
  #collect(): void {
    const { clock } = this;
    const last = this.#collection;
    const wouldEscalate = (): boolean =>
      (PRESSURES.indexOf(this.#level()) > PRESSURES.indexOf(this.pressure) ||
        this.#share >= STEPS.refusingNested) &&
      this.#usedShare > last.usedShare + UNCOLLECTED_SHARE;
    if (wouldEscalate()) {
      this.limit?.gauge.collect('minor');
      this.#read();
    }
    const startMs = clock.now();
    const isDue = startMs >= last.nextAtMs && this.#level() !== 'none';
    // This close to the limit, what is allocated should take the place of garbage, and not more pages.
    const isCreeping = this.#peakShare > Math.max(STEPS.cutting, last.peakShare + MEASURE.share);
    if (!isDue && !isCreeping && !wouldEscalate()) return;

    this.limit?.gauge.collect('major');
    this.#read();
    const atMs = clock.now();
    const nextAtMs = atMs + Math.max(COLLECTING.leastGapMs, (atMs - startMs) / COLLECTING.share);
    this.#collection = { usedShare: this.#usedShare, peakShare: this.#peakShare, atMs, nextAtMs };
  }

  #level(): Pressure {
    const share = this.#share;
    const present = PRESSURES.indexOf(this.pressure);
    const isReached = (level: Pressure, index: number): boolean =>
      level !== 'none' && share >= STEPS[level] - (index <= present ? HYSTERESIS : 0);
    return PRESSURES.findLast(isReached) ?? 'none';
  }

  #window(): number {
    if (this.isThrottling) return WINDOWS.least;
    const allFit = this.#requests * WINDOWS.wide <= WINDOWS.share * this.#roomBytes;
    return allFit ? WINDOWS.wide : WINDOWS.narrow;
  }

  #relieve(): void {
    this.#isReliefDue = false;
    if (this.pressure !== 'none')
      for (const { optional } of [this.mirrors, this.fills, this.retries, this.uploads])
        while (optional.first) optional.first.revoke();
    for (const watcher of this.#watchers) watcher();
    if (this.pressure !== 'refusing') return;

    // The last resort. It goes by what a collection has left, so that nothing is cut for garbage.
    const { usedShare } = this.#collection;
    const longSinceMs = this.clock.now() - LONG_STALL_MS;
    for (let stall; (stall = this.stalls.first); this.counts.cut++) {
      const excessBytes =
        stall.sinceMs <= longSinceMs
          ? this.#excessBytes(this.#share, STEPS.refusing)
          : this.#excessBytes(usedShare, STEPS.cutting);
      if (excessBytes === 0) return;
      this.#free(STALL_BYTES);
      stall.end();
      stall.cut();
    }
  }

  /** What has yet to go, to be clear of a step that has been reached. */
  #excessBytes(share: number, step: number): number {
    if (share < step - (step === STEPS.cutting ? 0 : HYSTERESIS)) return 0;
    return Math.max(0, (share - step + 2 * HYSTERESIS) * this.#roomBytes - this.#freed.bytes);
  }

  #free(bytes: number): number {
    if (bytes > 0) this.#freed = { bytes: this.#freed.bytes + bytes, atMs: this.clock.now() };
    return bytes;
  }
}
