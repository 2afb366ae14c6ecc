import type { Clock, Timer } from '../../support/clock.js';
import type { Allowance, Memory } from '../../support/memory.js';
import type { Log } from '../../support/runtime.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import { grpcTimeoutMs, isGrpc } from '../../wire/http/grpc.js';
import { grpcCodeOfRefusal, type GrpcCode } from '../../wire/http/grpc-status.js';
import { INTERNAL_ERROR, type Refusal } from '../../wire/http/refusal.js';
import { abandon } from '../../wire/http/refuse.js';
import type { Request } from '../../wire/http/transport.js';
import type { Layer } from './layer.js';
import type { RouteCounts } from './route-counts.js';

/** A caller and a backend each keep the deadline on a timer of their own, which may be this much ahead. */
const LEEWAY = { share: 0.1, leastMs: 5, mostMs: 100 };

/** What all requests share. */
export interface Resources {
  readonly clock: Clock;
  readonly log: Log;
  readonly memory: Memory;
  /** How long a client may leave an answer unread. */
  readonly clientIdleMs: number;
}

/** How a request ended. */
export interface Result {
  /** What the client was told; nothing if it left first. */
  readonly status: number | undefined;
  readonly backend?: string | undefined;
  readonly tries: number;
  /** How often a busy pod handed it back. Those are no tries. */
  readonly declines?: number | undefined;
  /** Set if a copy was sent, which is no try either: whether the client got the copy's answer. */
  readonly hedge?: 'won' | 'lost' | undefined;
  /** When it last began to wait for room under a `maxInFlight`. */
  readonly queuedAtMs?: number | undefined;
  /** When the last try began, and when the head of its answer came. */
  readonly triedAtMs?: number | undefined;
  readonly answeredAtMs?: number | undefined;
  /** Set when Plimsoll answered, or cut the answer short. */
  readonly refusal?: Refusal | undefined;
}

export type Done = (result: Result) => void;

/** One step of a request's way. It takes over the client's `watcher`, and calls `done` once, however that ends. */
export type Handler = (client: Caller, context: Context, done: Done) => void;

/** What filters have to say of a request, for the access log. */
export type Notes = Readonly<Record<string, string>>;

/** Follows a request that is tapped or traced. */
export interface Follower {
  readonly layer: Layer;
  onOver(result: Result, notes: Notes | undefined, grpcCode: GrpcCode | undefined): void;
}

type Edit = (request: Request) => Request;

/** What a request carries from its admission on. */
export class Context {
  /** As the next step should see it. What the client sent stays in its `Caller`. */
  request: IncomingRequest;
  /** Who it has proved to be, or '' if it has passed unnamed. Answers for one are not for another. */
  identity: string | undefined;
  notes: Notes | undefined;
  followers: readonly Follower[] | undefined;
  /** Those of the first route that took it. */
  route: RouteCounts | undefined;
  /** Set while its upstream is not yet known, to be told it. */
  onRouted: ((upstream: string | undefined) => void) | undefined;
  /** It has waited somewhere, so the time-out that it states is out of date. */
  hasWaited = false;
  /** How often an `X-Accel-Redirect` has led it to a route. */
  redirects = 0;
  /** Where the copy of its body is kept. */
  copies: Allowance;
  readonly isGrpc: boolean;
  /** The gRPC status that its answer has given so far. */
  answeredCode: GrpcCode | undefined;
  readonly startMs: number;
  /** When the time that a gRPC call allows itself is over. */
  deadlineMs: number | undefined;
  #edits: readonly Edit[] | undefined;
  #deadline: Timer | undefined;
  /** Ends the innermost step that is under way. */
  #innermost: Done | undefined;

  constructor(
    private readonly caller: Caller,
    readonly resources: Resources,
  ) {
    this.request = caller.request;
    this.copies = resources.memory.retries;
    this.startMs = resources.clock.now();
    this.isGrpc = isGrpc(this.request);
    const timeoutMs = this.isGrpc ? grpcTimeoutMs(this.request.fields) : undefined;
    if (timeoutMs !== undefined) this.deadlineMs = this.startMs + timeoutMs;
  }

  /** For a request that a filter makes on behalf of this one. It takes no room from clients' copies. */
  fork(caller: Caller): Context {
    const fork = new Context(caller, this.resources);
    fork.identity = this.identity;
    fork.hasWaited = this.hasWaited;
    fork.copies = this.resources.memory.mirrors;
    fork.deadlineMs &&= this.deadlineMs;
    fork.#edits = this.#edits;
    return fork;
  }

  /** Adds a change to the request that a backend gets. Changes are made in order, after this hop's own. */
  edit(change: Edit): void {
    this.#edits = [...(this.#edits ?? []), change];
  }

  /** Gives the function that takes back the changes made from now on. */
  checkpoint(): () => void {
    const [request, edits] = [this.request, this.#edits];
    return () => {
      [this.request, this.#edits] = [request, edits];
    };
  }

  applyEdits(request: Request): Request {
    return this.#edits?.reduce((edited, change) => change(edited), request) ?? request;
  }

  /** The request with the changes so far, but with none of this hop's own. */
  get edited(): Pick<Request, 'target' | 'host' | 'fields'> {
    const { method, target, host, fields } = this.request;
    return this.#edits ? this.applyEdits({ method, target, host, fields }) : this.request;
  }

  note(name: string, value: string): void {
    this.notes = { ...this.notes, [name]: value };
  }

  /** A call that goes wrong now has most likely been ended for its deadline. */
  get isDue(): boolean {
    if (this.deadlineMs === undefined) return false;
    const { share, leastMs, mostMs } = LEEWAY;
    const leewayMs = Math.min(Math.max(share * (this.deadlineMs - this.startMs), leastMs), mostMs);
    return this.resources.clock.now() >= this.deadlineMs - leewayMs;
  }

  /** The status that a gRPC client is left with. Nothing for any other request. */
  grpcCodeOf({ refusal }: Result): GrpcCode | undefined {
    if (!this.isGrpc) return undefined;
    if (this.answeredCode) return this.answeredCode;
    if (refusal) return grpcCodeOfRefusal(refusal);
    // A client cancels its call when the deadline passes, too.
    return this.isDue ? 'DEADLINE_EXCEEDED' : 'CANCELLED';
  }

  /** Runs the first step. The deadline ends the request in whichever step it then is. */
  start(step: Handler, upstream: string | undefined, done: Done): void {
    if (this.deadlineMs !== undefined) {
      const expire = (): void => this.abort(deadlinePassed(upstream));
      this.#deadline = this.resources.clock.after(this.deadlineMs - this.startMs, expire);
    }
    this.run(step, this.caller, done);
  }

  /** Runs a step whose `done` must be called even if something throws, as one that holds a count. */
  run(step: Handler, client: Caller, done: Done): void {
    const outer = this.#innermost;
    let isOver = false;
    const once: Done = (result) => {
      if (isOver) return;
      isOver = true;
      this.#innermost = outer;
      if (!outer) this.#deadline?.cancel();
      done(result);
    };
    this.#innermost = once;
    try {
      step(client, this, once);
    } catch (error) {
      this.fail(error);
    }
  }

  /** For whatever enters this request's code from outside: an event, a timer, or another request's end. */
  guard<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  /** Has whichever step holds the request end it. */
  abort(refusal: Refusal): void {
    this.guard(() => this.caller.watcher?.onLeave(refusal));
  }

  /** Something has thrown. That fails this request and no other, and each step still lets go of what it holds. */
  fail(error: unknown): void {
    const { caller } = this;
    const attempt = (work: () => void): void => {
      try {
        work();
      } catch {
        // The first error is the one that explains the rest.
      }
    };
    this.resources.log.error({ err: error }, 'a request has met an internal error');
    const { watcher } = caller;
    caller.watcher = undefined;
    attempt(() => watcher?.onLeave(INTERNAL_ERROR));
    abandon(caller);
    for (let done; (done = this.#innermost);)
      attempt(done.bind(undefined, { status: 500, tries: 0, refusal: INTERNAL_ERROR }));
  }
}

export function deadlinePassed(upstream: string | undefined): Refusal {
  const message = `${upstream ? `${upstream}: ` : ''}the call's deadline has passed`;
  return { status: 504, error: 'http_response_timeout', message };
}
