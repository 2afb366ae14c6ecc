import type { Duplex } from 'node:stream';
import type { TimeoutsConfig } from '../../config/schema/upstream.js';
import type { LeaseRequest } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import { formatDuration, Watchdog } from '../../support/clock.js';
import type { Fields } from '../../wire/http/fields.js';
import { statusOf, statusOfGrpcError } from '../../wire/http/grpc-status.js';
import { isEventStream, type ResponseHead } from '../../wire/http/message.js';
import { badRequest, refusalOf, type Refusal } from '../../wire/http/refusal.js';
import type { Call, Receiver, Request } from '../../wire/http/transport.js';
import { Failure, type FailureType } from '../../wire/net/failure.js';
import { resetConnection } from '../../wire/net/reset.js';
import type { Context } from './context.js';
import { undeliveredFailure } from './decline.js';
import type { Destination } from './destination.js';
import type { Download } from './download.js';
import type { AttemptInfo } from './layer.js';
import type { Upload } from './upload.js';

/** What the attempts of one request share. */
export interface Job {
  readonly context: Context;
  readonly destination: Destination;
  readonly claim: LeaseRequest;
  readonly upload: Upload | undefined;
  readonly download: Download;
}

/**
 * Decides what happens after each event of an attempt. Unless it calls `stop` or `end`, the attempt
 * goes on, and the response body goes to the client.
 */
export interface AttemptListener {
  onInterim(head: ResponseHead, attempt: Attempt): void;
  onHead(head: ResponseHead, attempt: Attempt): void;
  onTunnel(head: ResponseHead, connection: Duplex): void;
  onDeclined(attempt: Attempt): void;
  onFailure(failure: Failure, attempt: Attempt): void;
  /**
   * The request is over. It was served or, if there is a `refusal`, it ended through no fault of
   * the backend.
   */
  onOver(refusal?: Refusal): void;
}

/**
 * sending → awaitingHeaders → receiving → done, or from either of the first two to a tunnel. A backend
 * may answer before the request `isSent`, and is then `finishing` while it takes the rest.
 */
type State =
  | { readonly is: 'sending' | 'awaitingHeaders' | 'done' }
  | { readonly is: 'receiving' | 'finishing'; readonly status: number; isSent: boolean }
  | { readonly is: 'tunnel'; readonly connection: Duplex };

const SENDING: State = { is: 'sending' };
const AWAITING_HEADERS: State = { is: 'awaitingHeaders' };
const DONE: State = { is: 'done' };

/** One request to one backend: one lease, one call and one timer. */
export class Attempt implements Receiver, AttemptInfo {
  readonly startMs: number;
  #state = SENDING;
  #call: Call | undefined;
  readonly #watchdog: Watchdog;
  /**
   * Undefined for a hedge's copy, which sends a buffered body and leaves the client's upload to the
   * first attempt.
   */
  readonly #upload: Upload | undefined;

  constructor(
    readonly lease: Lease,
    private readonly job: Job,
    private readonly listener: AttemptListener,
    readonly isCopy: boolean,
    readonly acceptedMs: number | undefined,
  ) {
    const { clock } = job.context.resources;
    this.startMs = clock.now();
    this.#watchdog = new Watchdog(clock, () => job.context.guard(() => this.#onSilence()));
    this.#upload = isCopy ? undefined : job.upload;
  }

  get claim(): LeaseRequest {
    return this.job.claim;
  }

  get context(): Context {
    return this.job.context;
  }

  get isSecure(): boolean {
    return this.job.destination.connections.dialer.secure;
  }

  /**
   * Whether the attempt goes on if the client leaves: it is a tunnel, or the client has sent its
   * whole body and has its answer.
   */
  get outlivesClient(): boolean {
    const { is } = this.#state;
    return is === 'tunnel' || (is === 'finishing' && this.#upload?.received === true);
  }

  /** Throws, with nothing sent, if the backend's protocol cannot carry the request. */
  start(request: Request): void {
    const { context, destination } = this.job;
    const send =
      context.followers?.reduceRight((next, { layer }) => layer(next), destination.send) ??
      destination.send;
    if (this.#upload) this.#upload.watcher = this;
    this.#call = send(this, request, this);
    if (this.#state === DONE) this.#call.cancel();
  }

  onUploadProgress(): void {
    if (!this.#isSent) this.#expectProgress();
  }

  /** The client has caught up. */
  resume(): void {
    if (this.#state.is !== 'receiving') return;
    this.#expectProgress();
    this.#call?.resume();
  }

  /** Stops the call. The caller must end the lease, since it knows the outcome. */
  stop(): void {
    const state = this.#state;
    if (state === DONE) return;
    this.#state = DONE;
    this.#watchdog.stop();
    this.#upload?.unpipe();
    if (state.is === 'tunnel') resetConnection(state.connection);
    else this.#call?.cancel();
  }

  /**
   * Stops the call and ends the lease. What a client's deadline or disconnect caused is not
   * recorded as a failure of the backend.
   */
  end(hasClientLeft: boolean): void {
    const { lease, job } = this;
    const { isDue } = job.context;
    const { hasData } = job.download;
    const wasServed = this.#state.is === 'finishing' && lease.served;
    const wasRequestComplete = this.#isSent || (job.upload?.received ?? true);
    this.stop();
    // A stream that ran until its deadline was served, however the backend then ended it.
    if (isDue && hasData) lease.restate(200);
    const gaveUp = isDue ? !hasData && !wasServed : hasClientLeft;
    if (!gaveUp) lease.release();
    else if (wasRequestComplete) lease.expire();
    else lease.cancel();
  }

  // What the backend does.

  onSent(): void {
    this.#upload?.onSent();
    const state = this.#state;
    if (state.is === 'receiving' || state.is === 'finishing') state.isSent = true;
    if (state.is === 'finishing') this.listener.onOver();
    if (state.is !== 'sending') return;
    this.#state = AWAITING_HEADERS;
    this.lease.sent();
    if (this.context.deadlineMs === undefined) this.#watchdog.expectWithin(this.#headLimitMs);
    else this.#watchdog.stop();
  }

  onInterim(head: ResponseHead): void {
    this.listener.onInterim(head, this);
  }

  onHead(head: ResponseHead): void {
    const { context, destination } = this.job;
    const failure = undeliveredFailure(head, destination.pseudonym);
    if (failure) return this.onFailure(failure);
    this.lease.answered(statusOf(head), context.isGrpc);
    const state = (this.#state = { is: 'receiving', status: head.status, isSent: this.#isSent });
    this.listener.onHead(head, this);
    if (this.#state !== state) return;
    if (isEventStream(head)) this.lease.streams();
    this.#expectProgress();
  }

  onData(chunk: Buffer): boolean {
    const wantsMore = this.job.download.write(chunk);
    this.#expectProgress();
    return wantsMore;
  }

  onEnd(trailers: Fields): void {
    const state = this.#state;
    if (state.is !== 'receiving') return;
    const { status, isSent } = state;
    this.#state = { is: 'finishing', status, isSent };
    const error = statusOfGrpcError(trailers);
    if (error) this.lease.restate(error);
    this.job.download.end(trailers);
    // A backend that accepts early may still want the body; one that refuses does not.
    if (isSent || status >= 300 || !this.#upload || this.#awaitsContinue) this.listener.onOver();
    else this.#expectProgress();
  }

  onUploadRefused(): void {
    this.listener.onOver();
  }

  onTunnel(head: ResponseHead, connection: Duplex): void {
    this.#state = { is: 'tunnel', connection };
    this.#watchdog.stop();
    this.lease.answered(head.status);
    this.listener.onTunnel(head, connection);
    this.lease.streams();
  }

  onDeclined(): void {
    this.listener.onDeclined(this);
  }

  onFailure(failure: Failure): void {
    if (this.#state.is === 'finishing') this.listener.onOver();
    else this.listener.onFailure(failure, this);
  }

  // Time-outs.

  /**
   * Restarts the idle timer. Under back-pressure from the client the backend is not to blame for
   * the silence, and the `Download` times the client instead.
   */
  #expectProgress(): void {
    const { is } = this.#state;
    if (is === 'done' || is === 'tunnel') return;
    if (is === 'receiving' && this.job.download.isBlocked) this.#watchdog.stop();
    else this.#watchdog.expectWithin(this.#timeouts.idle);
  }

  #onSilence(): void {
    const { is } = this.#state;
    const { idle, grpcHeaders } = this.#timeouts;
    const silence = (type: FailureType, what: string, limitMs: number): Failure =>
      new Failure(type, 'sent', `${what} ${formatDuration(limitMs)}`);
    if (!this.#isSent && this.#upload?.waitsOnBackend === false && !this.#awaitsContinue)
      return this.listener.onOver(badRequest('the client fell silent in mid-body', 408));
    if (is === 'sending')
      return this.onFailure(
        silence('connection_write_timeout', 'the upload was not taken for', idle),
      );
    if (is !== 'awaitingHeaders')
      return this.onFailure(silence('connection_read_timeout', 'the answer stalled for', idle));

    const failure = silence('http_response_timeout', 'no answer within', this.#headLimitMs);
    // A stream with nothing to say is no fault of its backend, unless the user has set a limit for it.
    if (this.context.isGrpc && grpcHeaders === undefined)
      this.listener.onOver(refusalOf(failure, this.job.destination.upstream.name));
    else this.onFailure(failure);
  }

  /** A gRPC stream may send no head until it has a message. */
  get #headLimitMs(): number {
    const { headers, grpcHeaders, idle } = this.#timeouts;
    return this.context.isGrpc ? (grpcHeaders ?? idle) : headers;
  }

  get #timeouts(): TimeoutsConfig {
    return this.job.destination.config.timeouts;
  }

  get #isSent(): boolean {
    const state = this.#state;
    return 'isSent' in state ? state.isSent : state.is !== 'sending';
  }

  get #awaitsContinue(): boolean {
    return this.#upload?.awaitsContinue ?? false;
  }
}
