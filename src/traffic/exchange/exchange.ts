import type { Duplex } from 'node:stream';
import { FULL } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Preference } from '../../fleet/table/policy.js';
import { SMALL_BODY_BYTES } from '../../support/body-buffer.js';
import { codeOf, messageOf } from '../../support/errors.js';
import type { Caller, CallerWatcher } from '../../wire/http/caller.js';
import { endToEnd, fieldValue } from '../../wire/http/fields.js';
import { withGrpcTimeout } from '../../wire/http/grpc.js';
import { expectsContinue, type ResponseHead } from '../../wire/http/message.js';
import { badRequest, refusalOf, unavailable, type Refusal } from '../../wire/http/refusal.js';
import { refuse } from '../../wire/http/refuse.js';
import type { Request } from '../../wire/http/transport.js';
import { Malformed } from '../../wire/http/grammar.js';
import { BadAnswer, type Failure } from '../../wire/net/failure.js';
import { splice } from '../../wire/net/splice.js';
import { Attempt, type Job, type AttemptListener } from './attempt.js';
import { deadlinePassed, type Context, type Done, type Handler } from './context.js';
import type { Destination } from './destination.js';
import { answer, Download } from './download.js';
import { forwarded, forwardsLeft, hasPassedThrough } from './forwarded.js';
import { turnAway } from './handler.js';
import { Hedge, type HedgedRequest } from './hedge.js';
import { failLease, Retry, type RetryDecision } from './retry.js';
import { Upload } from './upload.js';

const LOOP: Refusal = {
  status: 502,
  error: 'proxy_loop_detected',
  message: 'this request has already passed through here',
};

/** TRACE is not echoed, since that would show a script the credentials that its browser added. */
const NO_TRACE = badRequest('Max-Forwards ends this TRACE here, and it is not reflected', 501);

/** The last step of a route: an exchange with the destination. */
export function forwardTo(destination: Destination): Handler {
  const { affinity } = destination;
  return (client, context, done) => {
    const { request } = context;
    if (hasPassedThrough(request, destination.pseudonym)) return turnAway(client, done, LOOP);
    if (forwardsLeft(request) === 0) return answerAsLastHop(client, context, done);
    if (!affinity) return new Exchange(client, context, destination, done).start();
    affinity.prefer(client, context, done, (preference, over) =>
      new Exchange(client, context, destination, over, preference).start(),
    );
  };
}

function answerAsLastHop(client: Caller, context: Context, done: Done): void {
  if (context.request.method === 'TRACE') return turnAway(client, done, NO_TRACE);
  answer(client, context, done, { status: 200, fields: ['Content-Length', '0'], final: true });
}

/** One request: it asks for a lease, runs an attempt, and asks `Retry` what comes next. */
class Exchange implements Job, AttemptListener, HedgedRequest, CallerWatcher {
  readonly claim: Retry;
  readonly upload: Upload | undefined;
  readonly download: Download;
  readonly #request: Request;
  #hedge: Hedge | undefined;
  /** The attempt that is under way, or else the last one. */
  #attempt: Attempt | undefined;
  #status: number | undefined;
  #queuedAtMs: number | undefined;
  #triedAtMs: number | undefined;
  #answeredAtMs: number | undefined;
  #hasContinued = false;
  #isOver = false;

  constructor(
    client: Caller,
    readonly context: Context,
    readonly destination: Destination,
    private readonly done: Done,
    preference?: Preference,
  ) {
    const { request } = context;
    const { keyOf, sessionOf, config } = destination;
    this.claim = new Retry(
      destination,
      request,
      keyOf?.(request),
      sessionOf?.(request),
      preference,
    );
    this.upload = request.body && new Upload(request.body, context, config.retry.maxBody);
    this.#request = context.applyEdits(forwarded(request, this.upload, destination));
    this.download = new Download(
      client,
      context,
      context.isGrpc ? { holdsMessages: true } : undefined,
    );
  }

  start(): void {
    const { upload, context, destination } = this;
    this.download.watcher = this;
    destination.connections.hold();
    upload?.start(expectsContinue(this.#request));
    // A small HTTP/2 body that has not come with its head is usually complete one turn of the event
    // loop later.
    const isSmall =
      upload && (upload.length ?? (destination.declining ? 0 : Infinity)) <= SMALL_BODY_BYTES;
    if (!isSmall || context.request.version !== '2' || upload.received) this.#begin();
    else setImmediate(() => context.guard(() => this.#begin()));
  }

  // What becomes of an attempt.

  onInterim(head: ResponseHead): void {
    if (head.status === 100) {
      if (this.#hasContinued || !expectsContinue(this.context.request)) return;
      this.#hasContinued = true;
      this.upload?.onContinue();
    }
    this.download.inform({ ...head, fields: endToEnd(head.fields) });
  }

  onHead({ status, reason, fields, final, framing }: ResponseHead, attempt: Attempt): void {
    const next = this.#isReplayable ? this.claim.afterStatus(status) : undefined;
    if (next) {
      attempt.end(false);
      return this.#try(next);
    }
    try {
      this.download.respond({ status, reason, fields: endToEnd(fields), final, framing });
    } catch (error) {
      const message = `the answer cannot be forwarded: ${whyUnforwardable(error)}`;
      return this.onFailure(new BadAnswer(message), attempt);
    }
    this.#onAnswer(status);
  }

  onTunnel(head: ResponseHead, backend: Duplex): void {
    const upgrade = fieldValue(head.fields, 'upgrade');
    const fields = endToEnd(head.fields);
    if (upgrade !== undefined) fields.push('Connection', 'Upgrade', 'Upgrade', upgrade);
    const client = this.download.tunnel({ ...head, fields });
    this.#onAnswer(head.status);
    const { context, destination } = this;
    splice(client, backend, destination.config.timeouts.idle, context.resources.memory, () =>
      context.guard(() => this.onOver()),
    );
    if (context.request.method === 'CONNECT') destination.http2Tunnels?.watch(client, 'connect');
  }

  onDeclined(attempt: Attempt): void {
    attempt.stop();
    this.#go(this.claim.afterDecline(attempt.lease));
  }

  onFailure(failure: Failure, attempt: Attempt): void {
    const { lease } = attempt;
    const { upstream, connections } = this.destination;
    if (failure.reach !== 'unconnected' && this.context.isDue)
      return this.onOver(deadlinePassed(upstream.name));
    // First, since ending the lease may close its backend's connections, and so fail the call again.
    attempt.stop();
    const canRetry = !this.download.hasResponded && this.#isReplayable;
    if (!canRetry) failLease(lease, failure);
    const next = canRetry ? this.claim.afterFailure(failure, lease) : undefined;
    // If one idle connection was stale, so may the others be.
    if (next === lease) connections.closeIdle(lease.backend);
    this.#go(next, refusalOf(failure, upstream.name));
  }

  onOver(refusal?: Refusal): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const { download, claim } = this;
    const attempt = this.#attempt;
    claim.stopWaiting();
    this.#hedge?.stop();
    attempt?.end(!download.hasResponded && !refusal);
    this.upload?.forget();
    this.destination.connections.release();

    if (refusal && !download.hasResponded) {
      this.#status = refusal.status;
      refuse(download, refusal);
    } else if (download.hasEnded) download.discardBody();
    else if (refusal) download.cutShort(refusal);
    download.close(this.done, {
      status: this.#status,
      backend: attempt?.lease.backend.address.text,
      tries: claim.count,
      declines: claim.declines,
      hedge: this.#hedge?.outcome,
      queuedAtMs: this.#queuedAtMs,
      triedAtMs: this.#triedAtMs,
      answeredAtMs: this.#answeredAtMs,
      refusal,
    });
  }

  // What a hedge needs.

  get canCopy(): boolean {
    return this.upload?.canCopy ?? true;
  }

  sendCopy(copy: Attempt): void {
    copy.start({ ...this.#withTimeLeft(), body: this.upload?.copy() });
  }

  follow(copy: Attempt): void {
    this.claim.tried.push(copy.lease.backend);
    this.#attempt = copy;
  }

  // What the client does.

  onDrain(): void {
    this.#attempt?.resume();
  }

  onHalfClose(): void {
    this.claim.shedIfWaiting();
    if (!this.destination.endsAtHalfClose || this.#isOver || this.download.hasEnded) return;
    this.download.abort();
    this.onOver();
  }

  onLeave(refusal?: Refusal): void {
    if (refusal || !this.#attempt?.outlivesClient) this.onOver(refusal);
  }

  // From one attempt to the next.

  #begin(): void {
    if (this.#isOver) return;
    const { hedging } = this.destination;
    hedging?.budget.onRequest();
    if (hedging && this.claim.mayHedge) this.#hedge = new Hedge(hedging, this);
    this.#go(this.claim.first());
  }

  #go(next: RetryDecision, otherwise?: Refusal): void {
    const { context } = this;
    const { name } = this.destination.upstream;
    if (!next) return this.onOver(otherwise ?? unavailable(name));
    if (next !== FULL) return this.#try(next);
    this.#queuedAtMs = context.resources.clock.now();
    context.hasWaited = true;
    this.claim.wait(
      context,
      (lease) => this.#try(lease),
      (refusal) => this.onOver(refusal),
    );
  }

  #try(lease: Lease): void {
    const { context, claim, upload } = this;
    const { deadlineMs = Infinity } = context;
    // The deadline's timer may not have had its turn yet.
    if (this.#isOver || (context.hasWaited && deadlineMs <= context.resources.clock.now())) {
      this.onOver(deadlinePassed(this.destination.upstream.name));
      return lease.cancel();
    }
    const acceptedMs = upload?.isSmall === false ? undefined : claim.acceptedMsAt(lease);
    const offerMs = acceptedMs === undefined || upload?.pin() === false ? undefined : acceptedMs;
    const attempt = new Attempt(lease, this, this.#hedge ?? this, false, offerMs);
    const isLate = context.hasWaited || this.#attempt !== undefined;
    this.#attempt = attempt;
    this.#triedAtMs = attempt.startMs;
    try {
      attempt.start(isLate ? this.#withTimeLeft() : this.#request);
    } catch (error) {
      return this.onOver(badRequest(`the request cannot be forwarded: ${whyUnforwardable(error)}`));
    }
    this.#hedge?.watch(attempt);
  }

  #onAnswer(status: number): void {
    this.#status = status;
    this.#answeredAtMs = this.context.resources.clock.now();
    this.upload?.forget();
  }

  #withTimeLeft(): Request {
    const request = this.#request;
    const { deadlineMs, resources } = this.context;
    if (deadlineMs === undefined) return request;
    return {
      ...request,
      fields: withGrpcTimeout(request.fields, deadlineMs - resources.clock.now()),
    };
  }

  get #isReplayable(): boolean {
    return this.upload?.isReplayable ?? true;
  }
}

/**
 * Why a protocol cannot carry a message. Node's error messages may quote a header, so only their
 * code is given.
 */
function whyUnforwardable(error: unknown): string {
  const code = codeOf(error);
  if (code === undefined && !(error instanceof Malformed)) throw error;
  return code ?? messageOf(error);
}
