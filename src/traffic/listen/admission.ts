import type { LimitsConfig } from '../../config/schema/listener.js';
import type { Work } from '../../support/memory.js';
import { WaitQueue, type Waiter } from '../../support/wait-queue.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import { opensTunnel } from '../../wire/http/message.js';
import type { GrpcCode } from '../../wire/http/grpc-status.js';
import { OUT_OF_MEMORY, overloaded } from '../../wire/http/refusal.js';
import {
  Context,
  type Done,
  type Follower,
  type Handler,
  type Notes,
  type Resources,
  type Result,
} from '../exchange/context.js';
import { hold, turnAway, type Target } from '../exchange/handler.js';
import type { RouteCounts } from '../exchange/route-counts.js';

/** What is reserved for a request: about what it holds in one direction if its reader stalls under pressure. */
const RESERVE_BYTES = { http1: 48 * 1024, http2: 80 * 1024, upload: 96 * 1024, tunnel: 64 * 1024 };
/** Any client can pose as a probe, so only this many are served at once when memory is short. */
const MAX_PROBES = 16;

const NO_TURN = {
  overflow: overloaded('too many requests in flight (limits.inFlight)'),
  timeout: overloaded('no turn came in time (limits.waitTimeout)'),
};

export interface RequestRecord extends Result {
  readonly request: IncomingRequest;
  readonly upstream: string | undefined;
  readonly route: RouteCounts | undefined;
  readonly notes: Notes | undefined;
  /** Set for a gRPC call. */
  readonly grpcCode: GrpcCode | undefined;
  readonly startMs: number;
  readonly durationMs: number;
}

/** How long it waited for room, if it did. */
export function queuedMsOf(record: RequestRecord): number | undefined {
  const { queuedAtMs, triedAtMs = -Infinity, startMs, durationMs } = record;
  if (queuedAtMs === undefined) return undefined;
  return (triedAtMs >= queuedAtMs ? triedAtMs : startMs + durationMs) - queuedAtMs;
}

export interface Recorder {
  /** Nothing, unless someone wants to follow this request's attempts. */
  followersOf(request: IncomingRequest, upstream: string | undefined): Follower[] | undefined;
  onRequest(record: RequestRecord): void;
}

/** How one direction of traffic gives way when memory is short. */
export interface Precedence {
  readonly work: Work;
  readonly isProbe?: (request: IncomingRequest) => boolean;
}

/** Takes the requests of one direction under the limits to their handlers, and records each once. */
export class Admission {
  inFlight = 0;
  readonly #queue: WaitQueue;
  #probes = 0;

  constructor(
    private readonly limits: LimitsConfig,
    private readonly precedence: Precedence,
    private readonly recorder: Recorder,
    private readonly resources: Resources,
  ) {
    this.#queue = new WaitQueue(resources.clock);
  }

  get waiting(): number {
    return this.#queue.length;
  }

  get hasRoom(): boolean {
    return this.inFlight < this.limits.inFlight;
  }

  /** `unrouted` counts the request if no route takes it. */
  serve(caller: Caller, { upstream, handle, isProvisional }: Target, unrouted?: RouteCounts): void {
    const { request } = caller;
    const context = new Context(caller, this.resources);
    if (!isProvisional) context.followers = this.recorder.followersOf(request, upstream);
    else
      context.onRouted = (routed) => {
        context.followers = this.recorder.followersOf(request, (upstream = routed));
      };
    const step: Handler = (_client, _context, done) =>
      this.hasRoom
        ? this.#admit(handle, caller, context, done)
        : this.#wait(handle, caller, context, done);
    context.start(step, upstream, (result) => {
      const { followers, notes, startMs } = context;
      const grpcCode = context.grpcCodeOf(result);
      followers?.forEach((follower) => follower.onOver(result, notes, grpcCode));
      // Spelled out, since a spread here would take a twentieth of a request's time.
      this.recorder.onRequest({
        status: result.status,
        backend: result.backend,
        tries: result.tries,
        declines: result.declines,
        hedge: result.hedge,
        queuedAtMs: result.queuedAtMs,
        triedAtMs: result.triedAtMs,
        answeredAtMs: result.answeredAtMs,
        refusal: result.refusal,
        grpcCode,
        notes,
        request,
        upstream,
        route: context.route ?? unrouted,
        startMs,
        durationMs: this.resources.clock.now() - startMs,
      });
    });
  }

  #wait(handle: Handler, client: Caller, context: Context, done: Done): void {
    const resume = hold(client, context, done, () => this.#queue.leave(waiter));
    const waiter: Waiter = {
      retry: () => this.hasRoom && resume(() => this.#admit(handle, client, context, done)),
      giveUp: (why) => resume(() => turnAway(client, done, NO_TURN[why])),
    };
    this.#queue.join(waiter, { size: this.limits.waiting, timeout: this.limits.waitTimeout });
  }

  #admit(handle: Handler, client: Caller, context: Context, done: Done): void {
    const { memory } = this.resources;
    const { work, isProbe } = this.precedence;
    const isExcepted = !memory.hasRoomFor(work);
    if (isExcepted && !(this.#probes < MAX_PROBES && isProbe?.(client.request))) {
      memory.counts.refused++;
      return turnAway(client, done, OUT_OF_MEMORY);
    }
    const bytes = reserveFor(client.request);
    const cohort = memory.reserve(bytes);
    this.inFlight++;
    this.#probes += Number(isExcepted);
    context.run(handle, client, (result) => {
      memory.release(cohort, bytes);
      this.inFlight--;
      this.#probes -= Number(isExcepted);
      this.#queue.wake();
      done(result);
    });
  }
}

function reserveFor(request: IncomingRequest): number {
  const { version, body } = request;
  if (version === '2') return RESERVE_BYTES.http2;
  if (opensTunnel(request)) return RESERVE_BYTES.tunnel;
  return RESERVE_BYTES.http1 + (body ? Math.min(body.length ?? Infinity, RESERVE_BYTES.upload) : 0);
}
