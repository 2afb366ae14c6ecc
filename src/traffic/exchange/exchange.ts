import type { Duplex } from 'node:stream';
import type { Fields } from '../../wire/http/fields.js';
import { expectsContinue, isEventStream, type ResponseHead } from '../../wire/http/message.js';
import { Failure } from '../../wire/net/failure.js';
import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { Clock } from '../../support/clock.js';
import { codeOf, messageOf } from '../../support/errors.js';
import type { Call, Request } from '../../wire/http/transport.js';
import { FULL } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { CallerWatcher } from '../../wire/http/caller.js';
import { Deadline } from './deadline.js';
import type { Destination } from './destination.js';
import { Download } from './download.js';
import { endLease, failLease } from './ending.js';
import { forwarded } from './forwarded.js';
import type { Client } from './handler.js';
import {
  grpcTimeoutMs,
  isGrpc,
  statusOf,
  statusOfGrpcError,
  withGrpcTimeout,
} from '../../wire/http/grpc.js';
import { badRequest, refusalOf, unavailable, type Refusal } from '../../wire/http/refusal.js';
import { cutShort, refuse } from '../../wire/http/refuse.js';
import type { Result } from './result.js';
import { sendTry, type Sender } from './send.js';
import { isQuietStream, limitOf, silenceOf, type Awaited } from './silence.js';
import { splice } from '../../wire/net/splice.js';
import { Tries, type Next } from './tries.js';
import { undelivered } from './undelivered.js';
import { READ_AHEAD_BYTES, Upload } from './upload.js';
import { Watchdog } from '../../support/watchdog.js';

export interface ExchangeContext {
  readonly clock: Clock;
  /** How long a client may leave an answer unread. */
  readonly clientIdleMs: number;
  /** For what all exchanges of the process hold back. */
  readonly allowance: ByteAllowance;
}

/** `answered`: the answer is whole, but the backend is still taking the upload. */
type Phase = 'asking' | 'answering' | 'answered' | 'tunnelling' | 'over';

/** Carries one request to a backend and the answer back, over as many tries as the rules allow. */
export class Exchange implements Sender, CallerWatcher {
  readonly tries: Tries;
  #phase: Phase = 'asking';
  #lease: Lease | undefined;
  #call: Call | undefined;
  #sent = false;
  #status: number | undefined;
  #queuedAtMs: number | undefined;
  #triedAtMs: number | undefined;
  #answeredAtMs: number | undefined;
  #deadline: Deadline | undefined;
  readonly #isGrpc: boolean;
  readonly #watchdog = new Watchdog(() => this.#onSilence());
  readonly #upload: Upload | undefined;
  readonly #download: Download;
  readonly #request: Request;

  constructor(
    private readonly caller: Client,
    readonly destination: Destination,
    private readonly context: ExchangeContext,
    private readonly onOver: (result: Result) => void,
  ) {
    const { request } = caller;
    this.#isGrpc = isGrpc(request);
    this.tries = new Tries(
      destination,
      request,
      destination.keyOf?.(request),
      destination.sessionOf?.(request),
    );
    this.#upload =
      request.body &&
      new Upload(request.body, destination.config.retry.maxBody, context.allowance, () =>
        this.#onUploadProgress(),
      );
    this.#download = new Download(caller, context.allowance);
    const plain = forwarded(request, this.#upload, destination.pseudonym);
    const annotated = destination.annotations.request?.(plain) ?? plain;
    this.#request = caller.edit?.(annotated) ?? annotated;
  }

  start(): void {
    this.caller.watcher = this;
    const timeoutMs = this.#isGrpc ? grpcTimeoutMs(this.caller.request.fields) : undefined;
    if (timeoutMs !== undefined)
      this.#deadline = new Deadline(timeoutMs, this.context.clock, () => this.#onDeadline());
    // A small body of HTTP/2 has usually come with its head, and one turn later its end is known.
    const upload = this.#upload;
    const isSmall =
      upload && (upload.length ?? (this.destination.declining ? 0 : Infinity)) <= READ_AHEAD_BYTES;
    if (isSmall && this.caller.request.version === '2') setImmediate(() => this.#begin());
    else this.#begin();
  }

  // What the backend does.

  onSent(): void {
    this.#sent = true;
    if (this.#phase === 'answered') return this.#finish();
    if (this.#phase !== 'asking') return;
    this.#lease?.sent();
    this.#expectHead();
  }

  onInterim(head: ResponseHead): void {
    this.#download.inform(head);
  }

  onHead(head: ResponseHead): void {
    const lease = this.#lease;
    if (!lease) return;
    const failure = undelivered(head, this.destination.pseudonym);
    if (failure) return this.onFailure(failure);
    lease.answered(statusOf(head), this.#isGrpc);
    const fields = this.#annotated(head);
    if (isEventStream(head)) lease.streams();
    const next = this.#replayable ? this.tries.afterStatus(head.status) : undefined;
    if (next) return this.#try(next);

    try {
      this.#download.begin(head, fields);
    } catch (error) {
      return this.#cannotForward(reasonOf(error));
    }
    this.#phase = 'answering';
    this.#upload?.forget();
    this.#answeredAtMs = this.context.clock.now();
    this.#status = head.status;
    this.#expectProgress();
  }

  onData(chunk: Buffer): boolean {
    this.#download.write(chunk);
    this.#expectProgress();
    return !this.#download.isBlocked;
  }

  onEnd(trailers: Fields): void {
    this.#phase = 'answered';
    const error = statusOfGrpcError(trailers);
    if (error) this.#lease?.restate(error);
    const { caller, destination } = this;
    const annotated =
      this.#lease &&
      destination.annotations.trailers?.(trailers, this.#lease.backend, caller.request);
    this.#download.end(annotated ?? trailers);
    // A backend that accepts early may still want the body; one that refuses does not.
    if (this.#sent || (this.#status ?? 0) >= 300 || this.#awaitsContinue()) this.#finish();
  }

  onUploadRefused(): void {
    this.#finish();
  }

  onTunnel(head: ResponseHead, backend: Duplex): void {
    this.#phase = 'tunnelling';
    this.#answeredAtMs = this.context.clock.now();
    this.#status = head.status;
    this.#call = undefined;
    this.#watchdog.stop();
    this.#lease?.answered(head.status);
    const fields = this.#annotated(head);
    this.#lease?.streams();
    const client = this.#download.tunnel(head, fields);
    splice(client, backend, this.destination.config.timeouts.idle, () => this.#finish());
  }

  onFailure(failure: Failure): void {
    const lease = this.#lease;
    if (!lease || this.#phase === 'answered') return this.#finish();
    if (failure.reach !== 'unconnected' && this.#deadline?.isDue) return this.#onDeadline();
    // First, since ending the lease may close its backend's connections, and so fail the call again.
    this.#stopCall();
    const canRetry = this.#phase === 'asking' && this.#replayable;
    if (canRetry && this.tries.shouldResend(failure)) {
      // If one idle connection was stale, so may the others be.
      this.destination.connections.closeIdle(lease.backend);
      return this.#try(lease);
    }
    const next = canRetry ? this.tries.afterFailure(failure, lease.backend) : undefined;
    failLease(lease, failure);
    if (next) this.#go(next);
    else this.#fail(refusalOf(failure, this.destination.upstream.name));
  }

  onDeclined(head: ResponseHead): void {
    // For the report in it.
    this.#annotated(head);
    this.#stopCall();
    this.#goOrFail(this.#lease && this.tries.afterDecline(this.#lease));
  }

  // What an offer and a hedge need.

  get canOffer(): boolean {
    return !this.#upload || (this.#upload.isSmall && !expectsContinue(this.#request));
  }

  get canCopy(): boolean {
    return !this.#upload || (this.#upload.isWhole && !expectsContinue(this.#request));
  }

  copyFor(lease: Lease): Request {
    const copy = { ...this.#withTimeLeft(), body: this.#upload?.copy() };
    return this.caller.witness?.onTry(lease, copy, this.tries, true) ?? copy;
  }

  moveTo(lease: Lease): void {
    this.tries.followCopy(lease);
    this.#lease = lease;
    this.#upload?.unpipe();
    if (this.#sent) return;
    this.#sent = true;
    this.#expectHead();
  }

  // What the client does.

  onDrain(): void {
    if (!this.#download.isBlocked) return;
    this.#download.isBlocked = false;
    this.#expectProgress();
    this.#call?.resume();
  }

  onHalfClose(): void {
    this.tries.shedIfWaiting();
  }

  onLeave(refusal?: Refusal): void {
    if (this.#phase === 'tunnelling') return;
    // With its answer in hand and its upload sent, a client is done; the backend is owed the rest.
    if (this.#phase === 'answered' && this.#upload?.received) return;
    if (refusal) this.#fail(refusal);
    else this.#finish();
  }

  // What time does.

  #onUploadProgress(): void {
    if (this.#phase !== 'tunnelling' && !this.#sent) this.#expectProgress();
  }

  #expectHead(): void {
    if (this.#deadline) this.#watchdog.stop();
    else this.#watchdog.expectWithin(limitOf(this.#awaited, this.destination.config.timeouts));
  }

  #expectProgress(): void {
    const { idle } = this.destination.config.timeouts;
    this.#watchdog.expectWithin(this.#download.isBlocked ? this.context.clientIdleMs : idle);
  }

  #onSilence(): void {
    const uploadIsDue = !this.#sent && !this.#upload?.blocked && !this.#awaitsContinue();
    if (this.#download.isBlocked || uploadIsDue) {
      return this.#fail(badRequest('the client fell silent in mid-body', 408));
    }
    const { config, upstream } = this.destination;
    const failure = silenceOf(this.#awaited, config.timeouts);
    if (isQuietStream(this.#awaited, config.timeouts))
      this.#fail(refusalOf(failure, upstream.name));
    else this.onFailure(failure);
  }

  #onDeadline(): void {
    const message = `${this.destination.upstream.name}: the call's deadline has passed`;
    this.#fail({ status: 504, error: 'http_response_timeout', message });
  }

  // Tries, and the end.

  #begin(): void {
    if (this.#phase === 'asking') this.#goOrFail(this.tries.first());
  }

  #goOrFail(next: Next): void {
    if (next) this.#go(next);
    else this.#fail(unavailable(this.destination.upstream.name));
  }

  #go(next: Lease | typeof FULL): void {
    if (next !== FULL) return this.#try(next);
    this.#queuedAtMs = this.context.clock.now();
    this.tries.wait(
      (lease) => {
        // The deadline's timer may not have had its turn yet.
        if (!this.#deadline || this.#deadline.leftMs > 0) return this.#try(lease);
        this.#onDeadline();
        lease.cancel();
      },
      (refusal) => this.#fail(refusal),
    );
  }

  #try(lease: Lease): void {
    this.#stopCall();
    if (lease !== this.#lease) this.#lease?.release();
    this.#lease = lease;
    this.#sent = false;
    this.#triedAtMs = this.context.clock.now();

    const isLate = this.tries.count + this.tries.declines > 1 || this.#queuedAtMs !== undefined;
    const request = isLate ? this.#withTimeLeft() : this.#request;
    const witnessed = this.caller.witness?.onTry(lease, request, this.tries, false);
    try {
      this.#call = sendTry(this, lease, witnessed ?? request);
    } catch (error) {
      this.#fail(badRequest(`the request cannot be forwarded: ${reasonOf(error)}`));
    }
  }

  #withTimeLeft(): Request {
    const request = this.#request;
    if (!this.#deadline) return request;
    return { ...request, fields: withGrpcTimeout(request.fields, this.#deadline.leftMs) };
  }

  #stopCall(): void {
    this.#watchdog.stop();
    this.#upload?.unpipe();
    this.#call?.cancel();
    this.#call = undefined;
  }

  #cannotForward(reason: string): void {
    const message = `the answer cannot be forwarded: ${reason}`;
    this.onFailure(new Failure('http_protocol_error', 'sent', message));
  }

  #fail(refusal: Refusal): void {
    if (this.#phase === 'asking') {
      this.#status = refusal.status;
      refuse(
        this.caller,
        this.destination.annotations.refusal?.(refusal, this.caller.request) ?? refusal,
      );
    } else if (this.#phase === 'answering') cutShort(this.caller, refusal);
    this.#finish(refusal);
  }

  #finish(refusal?: Refusal): void {
    if (this.#phase === 'over') return;
    const phase = this.#phase;
    if (phase === 'answered') this.caller.discardBody();
    this.#phase = 'over';
    this.caller.watcher = undefined;
    this.#deadline?.cancel();
    this.tries.stopWaiting();
    this.#stopCall();
    this.#upload?.forget();
    this.#download.drop();
    if (this.#lease) {
      endLease(this.#lease, {
        left: phase === 'asking' && !refusal,
        isDue: this.#deadline?.isDue ?? false,
        hasAsked: this.#sent || (this.#upload?.received ?? true),
        hasData: this.#download.hasData,
        isWhole: phase === 'answered',
      });
    }
    this.onOver({
      status: this.#status,
      backend: this.#lease?.backend.address.text,
      tries: this.tries.count,
      declines: this.tries.declines,
      hedge: this.tries.hedge?.outcome,
      queuedAtMs: this.#queuedAtMs,
      triedAtMs: this.#triedAtMs,
      answeredAtMs: this.#answeredAtMs,
      refusal,
    });
  }

  #annotated(head: ResponseHead): Fields {
    const { annotations } = this.destination;
    const backend = this.#lease?.backend;
    return (backend && annotations.head?.(head, backend, this.caller.request)) ?? head.fields;
  }

  get #awaited(): Awaited {
    if (this.#phase !== 'asking') return 'body';
    return !this.#sent ? 'upload' : this.#isGrpc ? 'gRPC head' : 'head';
  }

  get #replayable(): boolean {
    return this.#upload?.replayable ?? true;
  }

  #awaitsContinue(): boolean {
    return (
      !this.#download.hasContinued &&
      this.#upload?.started === false &&
      expectsContinue(this.#request)
    );
  }
}

/** Node's messages may quote a field, so its errors go by their code. */
function reasonOf(error: unknown): string {
  return codeOf(error) ?? messageOf(error);
}
