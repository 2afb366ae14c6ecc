import type { Socket } from 'node:net';
import { Watchdog, type Timer } from '../../../support/clock.js';
import { countRead } from '../../../support/v8.js';
import { RETIREMENT_MS, type IncomingRequest, type Peer, type Service } from '../../http/caller.js';
import { opensTunnel } from '../../http/message.js';
import type { Fields } from '../../http/fields.js';
import { badRequest, OUT_OF_MEMORY, type Refusal } from '../../http/refusal.js';
import { onNotice } from '../../net/identity.js';
import { linger } from '../../net/linger.js';
import { probeForReset, resetConnection } from '../../net/reset.js';
import { Malformed } from '../../http/grammar.js';
import { REQUESTS, type RequestHead } from '../codec/head.js';
import { Parser, type MessageEvents } from '../codec/parser.js';
import { Output } from '../output.js';
import { refuseConnection } from './answer.js';
import { Http1Body } from './body.js';
import { Http1Caller, type CallerConnection } from './caller.js';
import { watchHalfClose } from './half-close.js';
import { isSafeWithoutBody, requestOf } from './request.js';

export const SLOW_HEAD = badRequest("the request's head did not arrive in time", 408);

/** Requests of one connection that are served at once. Further ones are not read meanwhile. */
const MAX_PIPELINED = 32;
const PROBE_MS = 2000;

/**
 * How incoming bytes are treated. `last`: the current body is read, and anything after it dropped.
 * `held`: nothing is read, since it may be tunnel data. `closed`: the socket is closing, or has a new
 * owner.
 */
type ReadMode = 'requests' | 'last' | 'held' | 'closed';

/** A client's HTTP/1.1 connection: its requests in order, and the ways it can end. */
export class Http1ServerConnection implements MessageEvents<RequestHead>, CallerConnection {
  readonly output: Output;
  readonly keepAliveLines: string;
  readonly #parser = new Parser(REQUESTS, this);
  readonly #watchdog: Watchdog;
  /** Requests whose response is not fully written: more than one only when the client pipelines. */
  readonly #callers: Http1Caller[] = [];
  /** The request body being received, and its caller. An upload may outlast its response. */
  #body: Http1Body | undefined;
  #uploader: Http1Caller | undefined;
  #readMode: ReadMode = 'requests';
  #isPaused = false;
  /** The pending upgrade or CONNECT request allows keep-alive. */
  #upgradeAllowsKeepAlive = false;
  #awaitsHead = false;
  /** It has sent something since `closeIfUnused` was last called. */
  #wasUsed = true;
  #afterAnswers: (() => void) | undefined;
  #probe: Watchdog | undefined;
  /** The next response closes the connection. */
  #isRetired = false;
  #retirement: Timer | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly peer: Peer,
    private readonly service: Service,
  ) {
    const { limits, clock } = service;
    this.#watchdog = new Watchdog(clock, () => this.#onTimeout());
    this.output = new Output(socket);
    const seconds = Math.floor(limits.clientIdle / 1000);
    this.keepAliveLines = `Connection: keep-alive\r\nKeep-Alive: timeout=${seconds}\r\n`;
    this.#watchdog.expectWithin(limits.headTimeout);
    this.#awaitsHead = true;
    socket.on('data', this.#onBytes).on('end', this.#onFin).on('drain', this.#onDrain);
    onNotice(socket, (notice) => (notice === 'retire' ? (this.#isRetired = true) : this.retire()));
    socket.on('close', () => this.#onClose()).resume();
  }

  /** Makes the next response the last. If no request comes soon, drains the connection. */
  retire(): void {
    this.#isRetired = true;
    this.#retirement ??= this.service.clock.after(RETIREMENT_MS, () => this.drain());
  }

  /** Closes it if it has been idle since the last call. */
  closeIfUnused(): void {
    if (!this.#wasUsed && this.#isIdle) this.drain();
    this.#wasUsed = false;
  }

  /** Closes the connection now if it is idle, and otherwise after the pending responses. */
  drain(): void {
    if (this.#readMode !== 'requests') return;
    this.#readMode = 'last';
    if (this.#isIdle) this.socket.destroy();
    else this.advance();
  }

  get #isIdle(): boolean {
    return this.#callers.length === 0 && !this.#body && this.output.isEmpty;
  }

  // What the parser finds.

  onHead(head: RequestHead): void {
    const { framing } = head;
    const length = typeof framing === 'number' ? framing : undefined;
    const body = framing === 0 ? undefined : new Http1Body(length, this);
    const request = requestOf(head, body, this.peer);
    this.#awaitsHead = false;
    this.#body = body;
    if (opensTunnel(request)) {
      this.#readMode = 'held';
      this.#upgradeAllowsKeepAlive = head.persistent;
      return this.#runAfterAnswers(() => this.#serve(request));
    }
    if (!head.persistent) this.#readMode = 'last';
    const first = this.#callers[0]?.request;
    if (
      !first ||
      (isSafeWithoutBody(first) && isSafeWithoutBody(request) && this.service.allowsOverlap())
    )
      this.#serve(request);
    else this.#afterAnswers = () => this.#serve(request);
  }

  onData(chunk: Buffer): void {
    this.#body?.push(chunk);
  }

  onEnd(trailers: Fields): void {
    const body = this.#body;
    if (!body) return;
    this.#body = this.#uploader = undefined;
    body.end(trailers);
    if (this.#callers.length === 0) this.advance();
  }

  // What its callers need.

  closesAfter(caller: Http1Caller): boolean {
    const isEnding = this.#readMode !== 'requests' || this.#isRetired;
    return isEnding && caller === this.#callers.at(-1) && !this.#afterAnswers;
  }

  /**
   * Keeps the connection only if nothing followed the upgrade request: such bytes may be in the other
   * protocol, and must not be parsed as a request.
   */
  declineUpgrade(): void {
    const isQuiet = !this.#isPaused && !this.socket.readableEnded;
    if (this.#readMode === 'held' && this.#upgradeAllowsKeepAlive && isQuiet)
      this.#readMode = 'requests';
  }

  advance(): void {
    if (this.#readMode === 'closed') return;
    const callers = this.#callers;
    const first = callers[0];
    for (let caller = first; caller?.state === 'answered'; caller = callers[0]) {
      callers.shift();
      if (caller.isLast) this.#dropPipelined();
      callers[0]?.becomeFirst();
    }
    this.output.flushSoon();
    const next = callers[0];
    if (!next) this.#onAllAnswered();
    else if (next.state === 'aborted') return this.#abortAnswer(next);
    else if (next !== first && this.output.hasRoom) next.watcher?.onDrain();
    this.resumeReading();
  }

  resumeReading(): void {
    if (!this.#isPaused || !this.#canRead()) return;
    this.#isPaused = false;
    this.socket.resume();
  }

  detachSocket(): Socket {
    this.#releaseSocket();
    return this.socket.pause();
  }

  // Reading.

  readonly #onBytes = (bytes: Buffer): void => {
    this.#wasUsed = true;
    this.service.memory.expect(bytes.length);
    countRead(bytes.length);
    try {
      for (let at = 0; at < bytes.length; at = this.#parser.step(bytes, at, bytes.length)) {
        if (this.#readMode === 'closed' || (this.#readMode === 'last' && !this.#body)) return;
        if (this.#canRead()) continue;
        this.#isPaused = true;
        if (this.#body) this.#probeSoon();
        return this.socket.pause().unshift(bytes.subarray(at));
      }
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      const reason = `the request is not valid: ${error.message}`;
      if (!this.#uploader) this.service.onRejected(this.peer, reason);
      return this.#refuse(badRequest(reason, error.status));
    }
    // The rest of a head could take 64 KiB, for a request that would be refused.
    const isInHead =
      this.#readMode === 'requests' && !this.#body && !this.#parser.isBetweenMessages;
    if (isInHead && !this.service.memory.hasRoomFor('refusingConnections'))
      this.#refuse(OUT_OF_MEMORY);
    else if (this.#callers.length === 0) this.#expectMore();
  };

  #canRead(): boolean {
    if (this.#body) return this.#body.wantsMore;
    if (this.#readMode === 'held' || this.#afterAnswers) return false;
    return this.#callers.length < MAX_PIPELINED && this.output.hasRoom;
  }

  #serve(request: IncomingRequest): void {
    const caller = new Http1Caller(request, this.#body, this, this.#callers.length === 0);
    this.#callers.push(caller);
    if (this.#body) this.#uploader = caller;
    this.service.serve(caller);
  }

  readonly #onDrain = (): void => {
    this.#callers[0]?.watcher?.onDrain();
    this.resumeReading();
  };

  /**
   * A paused socket does not report a reset, so without probes an upload would keep waiting for a
   * client that has gone.
   */
  #probeSoon(): void {
    this.#probe ??= new Watchdog(this.service.clock, () => {
      if (!this.#isPaused || this.#readMode === 'closed') return;
      probeForReset(this.socket);
      this.#probeSoon();
    });
    this.#probe.expectWithin(PROBE_MS);
  }

  // Time-outs. While a request is open, its watcher enforces them instead.

  #expectMore(): void {
    if (this.#awaitsHead || this.#readMode === 'closed') return;
    this.#awaitsHead = !this.#body && !this.#parser.isBetweenMessages;
    const { headTimeout, clientIdle } = this.service.limits;
    this.#watchdog.expectWithin(this.#awaitsHead ? headTimeout : clientIdle);
  }

  #onTimeout(): void {
    if (this.#callers.length > 0 || this.#uploader?.watcher) return;
    if (this.#awaitsHead && this.#readMode !== 'closed') this.#refuse(SLOW_HEAD);
    else this.socket.destroy();
  }

  // Ending.

  #onAllAnswered(): void {
    const step = this.#afterAnswers;
    this.#afterAnswers = undefined;
    if (step) step();
    // A backend that has responded early still needs the rest of the request body.
    else if (this.#readMode === 'requests' || this.#body?.isDiscarded === false) this.#expectMore();
    else this.#close();
  }

  /** Runs a last step once the answers that are owed have been written. */
  #runAfterAnswers(step: () => void): void {
    if (this.#callers.length === 0) step();
    else this.#afterAnswers = step;
  }

  /** The client has been sent `Connection: close`, so its pipelined requests are dropped. */
  #dropPipelined(): void {
    this.#readMode = 'last';
    this.#afterAnswers = undefined;
    if (!this.#uploader) this.#body = undefined;
    for (const caller of this.#callers.splice(0)) caller.watcher?.onLeave();
  }

  /** The client has sent something that cannot be read, and so nothing after it can be. */
  #refuse(refusal: Refusal): void {
    const uploader = this.#uploader;
    this.#readMode = 'last';
    this.#body = this.#uploader = undefined;
    if (!uploader)
      return this.#runAfterAnswers(() =>
        refuseConnection(this.#releaseSocket(), refusal, this.service.clock),
      );
    uploader.watcher?.onLeave(refusal);
    this.advance();
  }

  readonly #onFin = (): void => {
    if (this.#uploader) return void this.#releaseSocket().destroy();
    // A pipelined request with a truncated body is dropped if it has not started. Earlier ones are still answered.
    if (this.#body) this.#body = this.#afterAnswers = undefined;
    if (this.#readMode === 'requests') this.#readMode = 'last';
    if (this.#callers.length === 0) return this.advance();
    const stateOf = (): Http1Caller['state'] | undefined =>
      this.#readMode === 'closed' ? undefined : this.#callers[0]?.state;
    watchHalfClose(this.socket, this.service.limits.halfCloseGrace, this.service.clock, stateOf);
    for (const { watcher } of [...this.#callers]) watcher?.onHalfClose?.();
  };

  /** Aborts a response, after giving what is already written a chance to be sent. */
  #abortAnswer({ isUnframed }: Http1Caller): void {
    const socket = this.#releaseSocket();
    setImmediate(() => (isUnframed ? resetConnection(socket) : socket.destroy()));
  }

  #close(): void {
    linger(this.#releaseSocket(), this.service.clock);
    // For a client that never reads the rest.
    this.#watchdog.expectWithin(this.service.limits.clientIdle);
  }

  #releaseSocket(): Socket {
    this.output.flush();
    this.#readMode = 'closed';
    this.#watchdog.stop();
    return this.socket.off('data', this.#onBytes).off('end', this.#onFin);
  }

  #onClose(): void {
    this.#releaseSocket();
    this.#retirement?.cancel();
    for (const caller of new Set([...this.#callers, this.#uploader])) caller?.watcher?.onLeave();
  }
}
