// What has become of the requests of one route: in all, for the metrics, and lately, for the status.
import { Histogram } from '../../support/histogram.js';
import { increment } from '../../support/lookup.js';
import { httpStatusOf, type GrpcCode } from '../../wire/http/grpc-status.js';
import type { Refusal } from '../../wire/http/refusal.js';

/** The last minute is kept in slots of this length. */
const SLOT_MS = 10_000;
const SLOTS = 6;

interface Ended {
  readonly status: number | undefined;
  readonly grpcCode: GrpcCode | undefined;
  readonly refusal?: Refusal | undefined;
  readonly notes: Readonly<Record<string, string>> | undefined;
  readonly startMs: number;
  readonly durationMs: number;
}

export class Tally {
  requests = 0;
  errors = 0;
  /** By the filter that made them. */
  readonly refusals = new Map<string, number>();
  /** By what the cache did: `hit`, `miss` and so on. */
  readonly cache = new Map<string, number>();

  add({ refusal, notes }: Ended, isError: boolean): void {
    this.requests++;
    if (isError) this.errors++;
    if (refusal?.filter) increment(this.refusals, refusal.filter);
    if (notes?.cache) increment(this.cache, notes.cache);
  }

  static sum(tallies: readonly Tally[]): Tally {
    const sum = new Tally();
    for (const { requests, errors, refusals, cache } of tallies) {
      sum.requests += requests;
      sum.errors += errors;
      for (const [filter, count] of refusals) increment(sum.refusals, filter, count);
      for (const [outcome, count] of cache) increment(sum.cache, outcome, count);
    }
    return sum;
  }
}

export class RouteCounts {
  readonly total = new Tally();
  /** Only a route with a name has metrics, and so has these. */
  readonly durations: Histogram | undefined;
  lastError: string | undefined;
  /** The newest first. */
  #slots: { readonly fromMs: number; readonly tally: Tally }[] = [];

  constructor(readonly name?: string) {
    this.durations = name === undefined ? undefined : new Histogram();
  }

  add(request: Ended): void {
    const nowMs = request.startMs + request.durationMs;
    let [slot] = this.#slots;
    if (!slot || nowMs >= slot.fromMs + SLOT_MS) {
      slot = { fromMs: nowMs, tally: new Tally() };
      this.#slots = [slot, ...this.#slots.slice(0, SLOTS - 1)];
    }
    const error = errorOf(request);
    this.lastError = error ?? this.lastError;
    this.total.add(request, error !== undefined);
    slot.tally.add(request, error !== undefined);
    this.durations?.add(request.durationMs / 1000);
  }

  lastMinute(nowMs: number): Tally {
    return Tally.sum(this.#since(nowMs - SLOTS * SLOT_MS).map(({ tally }) => tally));
  }

  /** Over the last 10 to 20 seconds. */
  perSecond(nowMs: number): number {
    const slots = this.#since(nowMs - 2 * SLOT_MS);
    const requests = slots.reduce((sum, { tally }) => sum + tally.requests, 0);
    return (1000 * requests) / Math.max(SLOT_MS, nowMs - (slots.at(-1)?.fromMs ?? nowMs));
  }

  #since(ms: number): { readonly fromMs: number; readonly tally: Tally }[] {
    return this.#slots.filter(({ fromMs }) => fromMs > ms);
  }
}

/** An error is a 5xx, a gRPC status that stands for one, or an answer that was cut short. */
function errorOf({ status = 0, grpcCode, refusal }: Ended): string | undefined {
  if (refusal) return refusal.status >= 500 ? refusal.message : undefined;
  if (grpcCode) return httpStatusOf(grpcCode) >= 500 ? `the answer was ${grpcCode}` : undefined;
  return status >= 500 ? `the answer was ${status}` : undefined;
}
