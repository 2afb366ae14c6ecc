import type { Duplex } from 'node:stream';
import { endToEnd, fieldValue, safeTrailers, type Fields } from '../../wire/http/fields.js';
import { expectsContinue, isEventStream, type ResponseHead } from '../../wire/http/message.js';
import { Failure } from '../../wire/net/failure.js';
import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { Clock } from '../../support/clock.js';
import { codeOf, messageOf } from '../../support/errors.js';
import type { Call, Receiver, Request } from '../../wire/http/transport.js';
import { FULL } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Caller, CallerWatcher } from '../../wire/http/caller.js';
import { Deadline } from './deadline.js';
import type { Destination } from './destination.js';
import { endLease } from './ending.js';
import { forwarded } from './forwarded.js';
import { grpcTimeoutMs, isGrpc, statusOfGrpcError, withGrpcTimeout } from '../../wire/http/grpc.js';
import { badRequest, refusalOf, unavailable, type Refusal } from '../../wire/http/refusal.js';
import { cutShort, refuse } from '../../wire/http/refuse.js';
import type { Result } from './result.js';
import { isQuietStream, limitOf, silenceOf, type Awaited } from './silence.js';
import { splice } from '../../wire/net/splice.js';
import { Tries } from './tries.js';
import { undelivered } from './undelivered.js';
import { READ_AHEAD_BYTES, Upload } from './upload.js';
import { Watchdog } from '../../support/watchdog.js';
import { WholeMessages } from './whole-messages.js';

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
export class Exchange implements Receiver, CallerWatcher {
  #phase: Phase = 'asking';
  #lease: Lease | undefined;
  #call: Call | undefined;
  #sent = false;
  #clientIsSlow = false;
  #continued = false;
  #hasData = false;
  #status: number | undefined;
  #triedAtMs: number | undefined;
  #answeredAtMs: number | undefined;
  #deadline: Deadline | undefined;
  #messages: WholeMessages | undefined;
  readonly #isGrpc: boolean;
  readonly #watchdog = new Watchdog(() => this.#onSilence());
  readonly #tries: Tries;
  readonly #upload: Upload | undefined;
  readonly #request: Request;

  constructor(
    private readonly caller: Caller,
    private readonly destination: Destination,
    private readonly context: ExchangeContext,
    private readonly onOver: (result: Result) => void,
  ) {
    const { request } = caller;
    this.#isGrpc = isGrpc(request);
    this.#tries = new Tries(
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
    const plain = forwarded(request, this.#upload, destination.pseudonym);
    this.#request = destination.annotations.request?.(plain) ?? plain;
  }

  start(): void {
    this.caller.watcher = this;
    const timeoutMs = this.#isGrpc ? grpcTimeoutMs(this.caller.request.fields) : undefined;
    if (timeoutMs !== undefined)
      this.#deadline = new Deadline(timeoutMs, this.context.clock, () => this.#onDeadline());
    // A small body of HTTP/2 has usually come with its head, and one turn later its trailers are known.
    const isSmall = (this.#upload?.length ?? Infinity) <= READ_AHEAD_BYTES;
    if (isSmall && this.caller.request.version === '2') setImmediate(() => this.#begin());
    else this.#begin();
  }

  // What the backend does.

  onSent(): void {
    this.#sent = true;
    if (this.#phase === 'answered') return this.#finish();
    if (this.#phase !== 'asking') return;
    this.#lease?.sent();
    if (this.#deadline) this.#watchdog.stop();
    else this.#watchdog.expectWithin(limitOf(this.#awaited, this.destination.config.timeouts));
  }

  onInterim(head: ResponseHead): void {
    if (head.status === 100) {
      if (this.#continued || !expectsContinue(this.#request)) return;
      this.#continued = true;
    }
    this.caller.inform({ ...head, fields: endToEnd(head.fields) });
  }

  onHead(head: ResponseHead): void {
    const { caller, destination } = this;
    const lease = this.#lease;
    if (!lease) return;
    const failure = undelivered(head, destination.pseudonym);
    if (failure) return this.onFailure(failure);
    const error = head.final ? statusOfGrpcError(head.fields) : undefined;
    lease.answered(error ?? head.status, this.#isGrpc);
    const fields = this.#annotated(head);
    if (isEventStream(head)) lease.streams();
    const next = this.#replayable ? this.#tries.afterStatus(head.status) : undefined;
    if (next) return this.#try(next);

    try {
      const { status, reason, final } = head;
      caller.respond({ status, reason, fields: endToEnd(fields), final });
    } catch (error) {
      return this.#cannotForward(reasonOf(error));
    }
    this.#phase = 'answering';
    this.#upload?.forget();
    if (this.#isGrpc && head.status === 200)
      this.#messages = new WholeMessages(this.context.allowance);
    this.#answeredAtMs = this.context.clock.now();
    this.#status = head.status;
    this.#expectProgress();
  }

  onData(chunk: Buffer): boolean {
    this.#hasData = true;
    const ready = this.#messages?.pass(chunk) ?? chunk;
    if (ready.length > 0) this.#clientIsSlow = !this.caller.write(ready);
    this.#expectProgress();
    return !this.#clientIsSlow;
  }

  onEnd(trailers: Fields): void {
    this.#phase = 'answered';
    this.#clientIsSlow = false;
    const error = statusOfGrpcError(trailers);
    if (error) this.#lease?.restate(error);
    const { caller, destination } = this;
    const annotated =
      this.#lease &&
      destination.annotations.trailers?.(trailers, this.#lease.backend, caller.request);
    const rest = this.#messages?.rest();
    if (rest?.length) caller.write(rest);
    caller.end(safeTrailers(annotated ?? trailers));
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
    const upgrade = fieldValue(head.fields, 'upgrade');
    const fields = endToEnd(this.#annotated(head));
    this.#lease?.streams();
    if (upgrade !== undefined) fields.push('Connection', 'Upgrade', 'Upgrade', upgrade);
    const client = this.caller.tunnel({ ...head, fields });
    splice(client, backend, this.destination.config.timeouts.idle, () => this.#finish());
  }

  onFailure(failure: Failure): void {
    const lease = this.#lease;
    if (!lease || this.#phase === 'answered') return this.#finish();
    if (failure.reach !== 'unconnected' && this.#deadline?.isDue) return this.#onDeadline();
    // First, since ending the lease may close its backend's connections, and so fail the call again.
    this.#stopCall();
    const canRetry = this.#phase === 'asking' && this.#replayable;
    if (canRetry && this.#tries.shouldResend(failure)) {
      // If one idle connection was stale, so may the others be.
      this.destination.connections.closeIdle(lease.backend);
      return this.#try(lease);
    }
    const next = canRetry ? this.#tries.afterFailure(failure, lease.backend) : undefined;
    // A stream that is declined, as during a graceful restart, is no mark against a backend.
    if (failure.reach === 'declined') lease.release();
    else lease.fail(failure.message, failure.reach !== 'unconnected');
    if (next) this.#go(next);
    else this.#fail(refusalOf(failure, this.destination.upstream.name));
  }

  // What the client does.

  onDrain(): void {
    if (!this.#clientIsSlow) return;
    this.#clientIsSlow = false;
    this.#expectProgress();
    this.#call?.resume();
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

  #expectProgress(): void {
    const { idle } = this.destination.config.timeouts;
    this.#watchdog.expectWithin(this.#clientIsSlow ? this.context.clientIdleMs : idle);
  }

  #onSilence(): void {
    const uploadIsDue = !this.#sent && !this.#upload?.blocked && !this.#awaitsContinue();
    if (this.#clientIsSlow || uploadIsDue) {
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
    if (this.#phase !== 'asking') return;
    const next = this.#tries.first();
    if (next) this.#go(next);
    else this.#fail(unavailable(this.destination.upstream.name));
  }

  #go(next: Lease | typeof FULL): void {
    if (next !== FULL) return this.#try(next);
    this.#tries.wait(
      (lease) => this.#try(lease),
      (refusal) => this.#fail(refusal),
    );
  }

  #try(lease: Lease): void {
    this.#stopCall();
    if (lease !== this.#lease) this.#lease?.release();
    this.#lease = lease;
    this.#sent = false;
    this.#triedAtMs = this.context.clock.now();

    let request = this.#request;
    if (this.#deadline && (this.#tries.count > 1 || this.#tries.waited)) {
      request = { ...request, fields: withGrpcTimeout(request.fields, this.#deadline.leftMs) };
    }
    try {
      this.#call = this.destination.connections.send(lease.backend, request, this);
    } catch (error) {
      this.#fail(badRequest(`the request cannot be forwarded: ${reasonOf(error)}`));
    }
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
    this.#tries.stopWaiting();
    this.#stopCall();
    this.#upload?.forget();
    this.#messages?.drop();
    if (this.#lease) {
      endLease(this.#lease, {
        left: phase === 'asking' && !refusal,
        isDue: this.#deadline?.isDue ?? false,
        hasAsked: this.#sent || (this.#upload?.received ?? true),
        hasData: this.#hasData,
        isWhole: phase === 'answered',
      });
    }
    this.onOver({
      status: this.#status,
      backend: this.#lease?.backend.address.text,
      tries: this.#tries.count,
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
    return !this.#continued && this.#upload?.started === false && expectsContinue(this.#request);
  }
}

/** Node's messages may quote a field, so its errors go by their code. */
function reasonOf(error: unknown): string {
  return codeOf(error) ?? messageOf(error);
}
