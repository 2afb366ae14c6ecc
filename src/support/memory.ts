// The one memory budget. Use is measured, not added up, so that nothing can be forgotten: headers, TLS
// state and Node's own buffers count just as buffered bodies do. On top of that comes a reserve for
// what in-flight requests may still allocate.
import { BACKGROUND, type Clock, type Timer } from './clock.js';
import { LinkedList, type Linked } from './linked-list.js';

const KIB = 1024;
const MIB = 1024 * KIB;

/** Each level also does what those before it do. */
export const PRESSURES = ['none', 'shedding', 'throttling', 'refusing'] as const;
export type Pressure = (typeof PRESSURES)[number];

/** Where each step begins, as a share of the headroom between the idle process and its limit. */
const THRESHOLDS = {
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
  /** Stalled transfers are aborted. Reserves do not count toward this threshold. */
  cutting: 0.82,
} as const;

export type Work = 'refusing' | 'refusingNested' | 'refusingConnections';

/** A level is kept until use is this far below it, so that it does not flap. */
const HYSTERESIS = 0.03;
/** Memory is measured at these intervals, and whenever this share of the headroom may have been allocated since. */
const MEASURE = { normalMs: 1000, underPressureMs: 100, share: 0.01 };
/** Periodic full garbage collections under pressure take at most this share of the time. */
const COLLECTING = { share: 0.05, minGapMs: 500 };
/**
 * Before the pressure level rises, garbage is collected anyway if use has grown by this share since the
 * last collection.
 */
const UNCOLLECTED_SHARE = 0.05;

/**
 * A request allocates most of its memory in its first second or two. After that, only this share of its
 * reserve counts.
 */
const RESERVE = { youngMs: 1000, oldShare: 0.15 };
/** About what a transfer holds once it has stalled. */
const STALL_BYTES = 64 * KIB;
/** A transfer that has been stalled this long is aborted rather than let it keep new requests out. */
const LONG_STALL_MS = 30_000;
/** HTTP/2 streams get the wide window while all in-flight requests could fill theirs within `share` of the headroom. */
const WINDOWS = { wide: 256 * KIB, narrow: 64 * KIB, min: 16 * KIB, share: 0.2, grownShare: 0.1 };

/** What this process uses. */
export interface Gauge {
  /** The resident size before any traffic. */
  readonly baselineBytes: number;
  read(): {
    /** Includes garbage that has not been collected. */
    readonly usedBytes: number;
    /** The most that has ever been resident. */
    readonly peakBytes: number;
    /** Heap use, as a share of V8's heap limit. */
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
  /** Frees the bytes, and leaves the allowance's list. */
  revoke(): void;
}

/** The memory held for one purpose. It has its own cap, which applies even with no process limit. */
export class Allowance {
  heldBytes = 0;
  /** Revocable buffers. The one that has gone longest without growing is first. */
  readonly optional = new LinkedList<Optional>();

  constructor(
    public maxBytes: number,
    readonly memory: Memory,
  ) {}
}

/** A transfer that holds buffered bytes while it waits for a slow reader. */
export class Stall implements Linked<Stall> {
  line: LinkedList<Stall> | undefined;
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
  /** How far HTTP/2 windows have grown for fast, distant peers. It is counted as if the windows were full. */
  readonly windows = new Allowance(64 * MIB, this);
  /** The one that has waited longest is first. */
  readonly stalls = new LinkedList<Stall>();

  pressure: Pressure = 'none';
  /** As last measured, with no reserve. */
  usedBytes = 0;
  /** What an HTTP/2 peer may send on a stream before any of it is taken. */
  windowBytes: number = WINDOWS.wide;
  readonly counts = { refused: 0, cut: 0 };

  readonly #headroomBytes: number;
  readonly #watchers = new Set<() => void>();
  #usedShare = 0;
  #unmeasuredBytes = 0;
  #requests = 0;
  #reservedBytes = 0;
  #cohorts: readonly [Cohort, Cohort] = [{ bytes: 0 }, { bytes: 0 }];
  #cohortSinceMs = 0;
  /** The last full collection: the lowest use since, the resident peak at the time, and when the next is due. */
  #collection = { usedShare: 0, peakShare: 0, atMs: 0, nextAtMs: 0 };
  #peakShare = 0;
  /** Bytes that have been released but do not yet show in a measurement. */
  #freed = { bytes: 0, atMs: 0 };
  #isReliefDue = false;
  #timer: Timer | undefined;

  /** With no limit it measures nothing, and there is never any pressure. */
  constructor(
    readonly clock: Clock,
    private readonly limit?: Limit,
  ) {
    this.#headroomBytes = limit ? Math.max(MIB, limit.bytes - limit.gauge.baselineBytes) : Infinity;
    this.windows.maxBytes = Math.min(
      this.windows.maxBytes,
      Math.floor(WINDOWS.grownShare * this.#headroomBytes),
    );
  }

  get limitBytes(): number | undefined {
    return this.limit?.bytes;
  }

  /** The bytes in all body buffers, plus the growth of HTTP/2 windows. */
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

  /** There is too little room for every in-flight request to buffer the usual amount. */
  get isCrowded(): boolean {
    return this.windowBytes < WINDOWS.wide;
  }

  start(): void {
    if (this.limit) this.#tick();
  }

  stop(): void {
    this.#timer?.cancel();
  }

  /**
   * Calls `watcher` after each measurement under pressure, and after any that changes the window or
   * ends the pressure.
   */
  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  /** How many of these bytes their holder should give up. */
  takeExcess(heldBytes: number): number {
    return this.#free(Math.min(heldBytes, this.#excessBytes(this.#share, THRESHOLDS.shedding)));
  }

  hasRoomFor(work: Work): boolean {
    return this.pressure !== 'refusing' || (work !== 'refusing' && this.#share < THRESHOLDS[work]);
  }

  /** Reserves memory for an admitted request or connection. Pass the result to `release`, exactly once. */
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

  /** Notes that `bytes` may just have been allocated, so that a burst is measured at once and not at the next tick. */
  expect(bytes: number): void {
    if ((this.#unmeasuredBytes += bytes) > MEASURE.share * this.#headroomBytes) this.#measure();
  }

  get #share(): number {
    const youngBytes = this.#cohorts[0].bytes + this.#cohorts[1].bytes;
    const reserve = youngBytes + RESERVE.oldShare * (this.#reservedBytes - youngBytes);
    return this.#usedShare + (reserve + this.windows.heldBytes) / this.#headroomBytes;
  }

  #tick(): void {
    const nowMs = this.clock.now();
    if (nowMs - this.#cohortSinceMs >= RESERVE.youngMs) {
      this.#cohorts = [{ bytes: 0 }, this.#cohorts[0]];
      this.#cohortSinceMs = nowMs;
    }
    // An aborted connection is released only in a later turn, and collected after that.
    if (this.#collection.atMs > this.#freed.atMs + MEASURE.underPressureMs) this.#freed.bytes = 0;
    this.#measure(true);
    const delayMs = this.pressure === 'none' ? MEASURE.normalMs : MEASURE.underPressureMs;
    this.#timer = this.clock.after(delayMs, () => this.#tick(), BACKGROUND);
  }

  /** Only a tick may widen the window, so that swings in the number of requests do not make it flap. */
  #measure(mayWiden = false): void {
    const { pressure, windowBytes } = this;
    this.#unmeasuredBytes = 0;
    this.#read();
    this.#collect();
    this.pressure = this.#level();
    this.windowBytes = Math.min(this.#window(), mayWiden ? Infinity : windowBytes);

    const staysNormal = pressure === 'none' && this.pressure === 'none';
    if (this.#isReliefDue || (staysNormal && this.windowBytes === windowBytes)) return;
    this.#isReliefDue = true;
    // Deferred, so that it does not run inside the request that triggered the measurement.
    queueMicrotask(() => this.#relieve());
  }

  #read(): void {
    if (!this.limit) return;
    const { gauge } = this.limit;
    const { usedBytes, peakBytes, heapShare } = gauge.read();
    this.usedBytes = usedBytes;
    this.#usedShare = Math.max((usedBytes - gauge.baselineBytes) / this.#headroomBytes, heapShare);
    this.#collection.usedShare = Math.min(this.#collection.usedShare, this.#usedShare);
    this.#peakShare = (peakBytes - gauge.baselineBytes) / this.#headroomBytes;
  }

  /**
   * Collects garbage when needed: garbage is no reason to refuse requests, and an idle process would
   * never collect it.
   */
  #collect(): void {
    const { clock } = this;
    const last = this.#collection;
    const wouldEscalate = (): boolean =>
      (PRESSURES.indexOf(this.#level()) > PRESSURES.indexOf(this.pressure) ||
        this.#share >= THRESHOLDS.refusingNested) &&
      this.#usedShare > last.usedShare + UNCOLLECTED_SHARE;
    if (wouldEscalate()) {
      this.limit?.gauge.collect('minor');
      this.#read();
    }
    const startMs = clock.now();
    const isDue = startMs >= last.nextAtMs && this.#level() !== 'none';
    // This close to the limit, new allocations should reuse the space of garbage, not take more pages.
    const isPeakRising =
      this.#peakShare > Math.max(THRESHOLDS.cutting, last.peakShare + MEASURE.share);
    if (!isDue && !isPeakRising && !wouldEscalate()) return;

    this.limit?.gauge.collect('major');
    this.#read();
    const atMs = clock.now();
    const nextAtMs = atMs + Math.max(COLLECTING.minGapMs, (atMs - startMs) / COLLECTING.share);
    this.#collection = { usedShare: this.#usedShare, peakShare: this.#peakShare, atMs, nextAtMs };
  }

  #level(): Pressure {
    const share = this.#share;
    const present = PRESSURES.indexOf(this.pressure);
    const isReached = (level: Pressure, index: number): boolean =>
      level !== 'none' && share >= THRESHOLDS[level] - (index <= present ? HYSTERESIS : 0);
    return PRESSURES.findLast(isReached) ?? 'none';
  }

  #window(): number {
    if (this.isThrottling) return WINDOWS.min;
    const allFit = this.#requests * WINDOWS.wide <= WINDOWS.share * this.#headroomBytes;
    return allFit ? WINDOWS.wide : WINDOWS.narrow;
  }

  #relieve(): void {
    this.#isReliefDue = false;
    if (this.pressure !== 'none')
      for (const { optional } of [this.mirrors, this.fills, this.retries, this.uploads])
        while (optional.first) optional.first.revoke();
    for (const watcher of this.#watchers) watcher();
    if (this.pressure !== 'refusing') return;

    // The last resort. It uses the figure from after a collection, so that no transfer is aborted
    // because of garbage.
    const { usedShare } = this.#collection;
    const longSinceMs = this.clock.now() - LONG_STALL_MS;
    for (let stall; (stall = this.stalls.first); this.counts.cut++) {
      const excessBytes =
        stall.sinceMs <= longSinceMs
          ? this.#excessBytes(this.#share, THRESHOLDS.refusing)
          : this.#excessBytes(usedShare, THRESHOLDS.cutting);
      if (excessBytes === 0) return;
      this.#free(STALL_BYTES);
      stall.end();
      stall.cut();
    }
  }

  /** How many more bytes must be freed to get safely below a threshold that has been reached. */
  #excessBytes(share: number, step: number): number {
    if (share < step - (step === THRESHOLDS.cutting ? 0 : HYSTERESIS)) return 0;
    return Math.max(0, (share - step + 2 * HYSTERESIS) * this.#headroomBytes - this.#freed.bytes);
  }

  #free(bytes: number): number {
    if (bytes > 0) this.#freed = { bytes: this.#freed.bytes + bytes, atMs: this.clock.now() };
    return bytes;
  }
}
