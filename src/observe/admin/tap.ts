// Live requests for `plimsoll tap`. A reader collects them in batches, so it can hold up nothing.
import { randomUUID } from 'node:crypto';
import type { Clock, Timer } from '../../support/clock.js';
import { callerIdOf, clientIpOf } from '../../traffic/exchange/forwarded.js';
import type { Follower } from '../../traffic/exchange/context.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { httpStatusOf, type GrpcCode } from '../../wire/http/grpc-status.js';
import { inRanges, type StatusRange } from '../../wire/http/status.js';
import { whyChosen } from '../status/choice.js';
import type { FleetView } from '../status/view.js';
import { endingOf, safePathOf, type Step } from '../telemetry/tries.js';

const MAX_READERS = 4;
/** Requests that wait for one reader. Further ones are only counted. */
const MAX_WAITING = 1000;
const MAX_TEXT = 256;
/** A reader that has not collected for this long has gone. */
const EXPIRY_MS = 5000;
const CLIENT_LEFT = 499;

export interface TapFilter {
  readonly upstream?: string | undefined;
  readonly statuses?: readonly StatusRange[] | undefined;
  readonly slowerThanMs?: number | undefined;
}

export interface TappedTry {
  readonly backend: string;
  readonly pod: string | undefined;
  readonly why: string;
  /** From the start of the request. */
  readonly startMs: number;
  readonly ms: number;
  readonly status: number | undefined;
  readonly error: string | undefined;
}

export interface TappedRequest {
  readonly time: string;
  readonly client: string;
  /** Set on a port with `mtls`. */
  readonly caller: string | undefined;
  readonly method: string;
  readonly path: string;
  readonly status: number;
  /** Set for a gRPC call. */
  readonly grpcCode: GrpcCode | undefined;
  readonly upstream: string | undefined;
  readonly backend: string | undefined;
  readonly durationMs: number;
  /** Why Plimsoll refused it or cut it short. */
  readonly error: string | undefined;
  readonly cache: string | undefined;
  readonly tries: readonly TappedTry[];
}

export interface Batch {
  readonly requests: TappedRequest[];
  /** Those that found no room since the last batch. */
  dropped: number;
}

interface Reader {
  readonly filter: TapFilter;
  batch: Batch;
  expiry: Timer;
}

export class Tap {
  readonly #readers = new Map<string, Reader>();

  constructor(
    private readonly fleets: () => ReadonlyMap<string, FleetView>,
    private readonly clock: Clock,
  ) {}

  /** Gives the reader's id, or nothing if there are too many. */
  open(filter: TapFilter): string | undefined {
    if (this.#readers.size >= MAX_READERS) return undefined;
    const id = randomUUID();
    this.#readers.set(id, {
      filter,
      batch: { requests: [], dropped: 0 },
      expiry: this.#expire(id),
    });
    return id;
  }

  /** What has come since the last call. Nothing for a reader that has expired. */
  collect(id: string): Batch | undefined {
    const reader = this.#readers.get(id);
    if (!reader) return undefined;
    const { batch } = reader;
    reader.batch = { requests: [], dropped: 0 };
    reader.expiry.cancel();
    reader.expiry = this.#expire(id);
    return batch;
  }

  close(id: string): void {
    this.#readers.get(id)?.expiry.cancel();
    this.#readers.delete(id);
  }

  stop(): void {
    for (const id of this.#readers.keys()) this.close(id);
  }

  /** Nothing while nobody listens. */
  follow(request: IncomingRequest, upstream: string | undefined): Follower | undefined {
    if (this.#readers.size === 0) return undefined;
    const { clock } = this;
    const startMs = clock.now();
    const steps: (Step & { readonly why: string })[] = [];
    return {
      layer: (next) => (attempt, sent, receiver) => {
        const { lease, claim, isCopy } = attempt;
        const [fleet, atMs] = [this.fleets().get(upstream ?? ''), clock.now()];
        const why = fleet ? whyChosen(fleet, lease.backend, claim, atMs) : "this pod's app";
        steps.push({ lease, atMs, isCopy, why: isCopy ? `a hedge; ${why}` : why });
        return next(attempt, sent, receiver);
      },
      onOver: (result, notes, grpcCode) => {
        const nowMs = clock.now();
        const { status = CLIENT_LEFT, backend, refusal } = result;
        this.#offer(upstream, effectiveStatus(status, grpcCode), nowMs - startMs, () => ({
          time: new Date().toISOString(),
          client: clientIpOf(request),
          caller: callerIdOf(request),
          method: request.method.slice(0, MAX_TEXT),
          path: safePathOf(request, notes).slice(0, MAX_TEXT),
          status,
          grpcCode,
          upstream,
          backend,
          durationMs: rounded(nowMs - startMs),
          error: refusal?.message,
          cache: notes?.cache,
          tries: steps.map((step) => {
            const { address, endpoint } = step.lease.backend;
            const ending = endingOf(step, steps, nowMs);
            const times = { startMs: rounded(step.atMs - startMs), ms: rounded(ending.ms) };
            return {
              backend: address.text,
              pod: endpoint.pod,
              why: step.why,
              ...times,
              status: ending.status,
              error: ending.error,
            };
          }),
        }));
      },
    };
  }

  #offer(
    upstream: string | undefined,
    status: number,
    ms: number,
    describe: () => TappedRequest,
  ): void {
    for (const { filter, batch } of this.#readers.values()) {
      if (filter.upstream !== undefined && filter.upstream !== upstream) continue;
      if (filter.statuses && !inRanges(status, filter.statuses)) continue;
      if (ms < (filter.slowerThanMs ?? 0)) continue;
      if (batch.requests.length < MAX_WAITING) batch.requests.push(describe());
      else batch.dropped++;
    }
  }

  #expire(id: string): Timer {
    return this.clock.after(EXPIRY_MS, () => this.close(id));
  }
}

function rounded(ms: number): number {
  return Number(ms.toFixed(2));
}

/** The status by which a request is picked. At a deadline, either side may be the first to give up. */
function effectiveStatus(status: number, grpcCode: GrpcCode | undefined): number {
  if (grpcCode === 'DEADLINE_EXCEEDED') return 504;
  return grpcCode && status === 200 ? httpStatusOf(grpcCode) : status;
}
