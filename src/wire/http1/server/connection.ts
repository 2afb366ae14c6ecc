import type { Socket } from 'node:net';
import { Watchdog, type Timer } from '../../../support/clock.js';
import { countRead } from '../../../support/v8.js';
import type { IncomingRequest, Peer, Service } from '../../http/caller.js';
import type { Fields } from '../../http/fields.js';
import { badRequest, OUT_OF_MEMORY, type Refusal } from '../../http/refusal.js';
import { RETIREMENT_MS } from '../../http/retirement.js';
import { onNotice } from '../../net/identity.js';
import { linger } from '../../net/linger.js';
import { probe, sever } from '../../net/reset.js';
import { Malformed } from '../../http/grammar.js';
import { REQUESTS, type RequestHead } from '../codec/head.js';
import { Parser, type MessageEvents } from '../codec/parser.js';
import { Output } from '../output.js';
import { refuseConnection } from './answer.js';
import { Http1Body } from './body.js';
import { Http1Caller, type Carrier } from './caller.js';
import { watchHalfClose } from './half-close.js';
import { onlyReads, requestOf } from './request.js';

export const SLOW_HEAD = badRequest("the request's head did not arrive in time", 408);

/** Requests of one connection that are served at once. Further ones are not read meanwhile. */
const MAX_PIPELINED = 32;
const PROBE_MS = 2000;

/**
 * What is made of the bytes that come. `last`: the body under way is read, and the rest dropped.
 * `held`: they may be a tunnel's. `closed`: the socket is on its way out, or has another owner.
 */
type Intake = 'requests' | 'last' | 'held' | 'closed';

/** A client's HTTP/1.1 connection: its requests in order, and the ways it can end. */
export class Http1Connection implements MessageEvents<RequestHead>, Carrier {
  readonly output: Output;
  readonly keepAliveLines: string;
  readonly #parser = new Parser(REQUESTS, this);
  readonly #watchdog: Watchdog;
  /** Those whose answer is not yet written: more than one only when the client pipelines. */
  readonly #callers: Http1Caller[] = [];
  /** The body that is coming in, and whose it is. That may outlast its answer. */
  #body: Http1Body | undefined;
  #uploader: Http1Caller | undefined;
  #intake: Intake = 'requests';
  #isPaused = false;
  /** The request that is held allows another after it. */
  #mayGoOn = false;
  #awaitsHead = false;
  /** It has sent something since `closeIfUnused` was last called. */
  #wasUsed = true;
  #afterAnswers: (() => void) | undefined;
  #probe: Watchdog | undefined;
  /** Its next answer is its last. */
  #isRetired = false;
  #retirement: Timer | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly peer: Peer,
    private readonly service: Service,
  ) {
    const { limits, clock } = service;
    this.#watchdog = new Watchdog(clock, () => this.#onSilence());
    this.output = new Output(socket);
    const seconds = Math.floor(limits.clientIdle / 1000);
    this.keepAliveLines = `Connection: keep-alive\r\nKeep-Alive: timeout=${seconds}\r\n`;
    this.#watchdog.expectWithin(limits.headTimeout);
    this.#awaitsHead = true;
    socket.on('data', this.#onBytes).on('end', this.#onFin).on('drain', this.#onDrain);
    onNotice(socket, (notice) => (notice === 'retire' ? (this.#isRetired = true) : this.retire()));
    socket.on('close', () => this.#onClose()).resume();
  }

  /** Its next answer is its last. If none is asked for soon, it is drained. */
  retire(): void {
    this.#isRetired = true;
    this.#retirement ??= this.service.clock.after(RETIREMENT_MS, () => this.drain());
  }

  /** Closes it if it has been idle since the last call. */
  closeIfUnused(): void {
    if (!this.#wasUsed && this.#isIdle) this.drain();
    this.#wasUsed = false;
  }

  /** Closes it now if it is idle, and else after the answers that it is owed. */
  drain(): void {
    if (this.#intake !== 'requests') return;
    this.#intake = 'last';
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
    if (request.upgrade !== undefined || request.method === 'CONNECT') {
      this.#intake = 'held';
      this.#mayGoOn = head.persistent;
      return this.#finally(() => this.#serve(request));
    }
    if (!head.persistent) this.#intake = 'last';
    const first = this.#callers[0]?.request;
    if (!first || (onlyReads(first) && onlyReads(request) && this.service.allowsOverlap()))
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
    const isEnding = this.#intake !== 'requests' || this.#isRetired;
    return isEnding && caller === this.#callers.at(-1) && !this.#afterAnswers;
  }

  /** What came behind the offer may be of the other protocol, and must not be read as a request. */
  stayWithHttp(): void {
    const isQuiet = !this.#isPaused && !this.socket.readableEnded;
    if (this.#intake === 'held' && this.#mayGoOn && isQuiet) this.#intake = 'requests';
  }

  advance(): void {
    if (this.#intake === 'closed') return;
    const callers = this.#callers;
    const first = callers[0];
    for (let caller = first; caller?.state === 'answered'; caller = callers[0]) {
      callers.shift();
      if (caller.isLast) this.#takeNoMore();
      callers[0]?.takeTurn();
    }
    this.output.flushSoon();
    const next = callers[0];
    if (!next) this.#onAllAnswered();
    else if (next.state === 'cut') return this.#cut(next);
    else if (next !== first && this.output.hasRoom) next.watcher?.onDrain();
    this.readOn();
  }

  readOn(): void {
    if (!this.#isPaused || !this.#canRead()) return;
    this.#isPaused = false;
    this.socket.resume();
  }

  handOver(): Socket {
    this.#letGo();
    return this.socket.pause();
  }

  // Reading.

  readonly #onBytes = (bytes: Buffer): void => {
    this.#wasUsed = true;
    this.service.memory.expect(bytes.length);
    countRead(bytes.length);
    try {
      for (let at = 0; at < bytes.length; at = this.#parser.step(bytes, at, bytes.length)) {
        if (this.#intake === 'closed' || (this.#intake === 'last' && !this.#body)) return;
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
    const isInHead = this.#intake === 'requests' && !this.#body && !this.#parser.isBetweenMessages;
    if (isInHead && !this.service.memory.hasRoomFor('refusingConnections'))
      this.#refuse(OUT_OF_MEMORY);
    else if (this.#callers.length === 0) this.#expectMore();
  };

  #canRead(): boolean {
    if (this.#body) return this.#body.wantsMore;
    if (this.#intake === 'held' || this.#afterAnswers) return false;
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
    this.readOn();
  };

  /** A socket that is not read would not tell of a reset, and its upload would wait on for nobody. */
  #probeSoon(): void {
    this.#probe ??= new Watchdog(this.service.clock, () => {
      if (!this.#isPaused || this.#intake === 'closed') return;
      probe(this.socket);
      this.#probeSoon();
    });
    this.#probe.expectWithin(PROBE_MS);
  }

  // Waiting. While a request is open, its time-outs are its watcher's.

  #expectMore(): void {
    if (this.#awaitsHead || this.#intake === 'closed') return;
    this.#awaitsHead = !this.#body && !this.#parser.isBetweenMessages;
    const { headTimeout, clientIdle } = this.service.limits;
    this.#watchdog.expectWithin(this.#awaitsHead ? headTimeout : clientIdle);
  }

  #onSilence(): void {
    if (this.#callers.length > 0 || this.#uploader?.watcher) return;
    if (this.#awaitsHead && this.#intake !== 'closed') this.#refuse(SLOW_HEAD);
    else this.socket.destroy();
  }

  // Ending.

  #onAllAnswered(): void {
    const step = this.#afterAnswers;
    this.#afterAnswers = undefined;
    if (step) step();
    // A backend that has accepted early is still owed the body.
    else if (this.#intake === 'requests' || this.#body?.isDiscarded === false) this.#expectMore();
    else this.#close();
  }

  /** Runs a last step once the answers that are owed have been written. */
  #finally(step: () => void): void {
    if (this.#callers.length === 0) step();
    else this.#afterAnswers = step;
  }

  /** The client has been told that the connection closes, so what it has pipelined is void. */
  #takeNoMore(): void {
    this.#intake = 'last';
    this.#afterAnswers = undefined;
    if (!this.#uploader) this.#body = undefined;
    for (const caller of this.#callers.splice(0)) caller.watcher?.onLeave();
  }

  /** The client has sent something that cannot be read, and so nothing after it can be. */
  #refuse(refusal: Refusal): void {
    const uploader = this.#uploader;
    this.#intake = 'last';
    this.#body = this.#uploader = undefined;
    if (!uploader)
      return this.#finally(() => refuseConnection(this.#letGo(), refusal, this.service.clock));
    uploader.watcher?.onLeave(refusal);
    this.advance();
  }

  readonly #onFin = (): void => {
    if (this.#uploader) return void this.#letGo().destroy();
    // A request that is cut before its turn is void, and those before it are still answered.
    if (this.#body) this.#body = this.#afterAnswers = undefined;
    if (this.#intake === 'requests') this.#intake = 'last';
    if (this.#callers.length === 0) return this.advance();
    const stateOf = (): Http1Caller['state'] | undefined =>
      this.#intake === 'closed' ? undefined : this.#callers[0]?.state;
    watchHalfClose(this.socket, this.service.limits.halfCloseGrace, this.service.clock, stateOf);
    for (const { watcher } of [...this.#callers]) watcher?.onHalfClose?.();
  };

  /** Breaks off an answer, after what was already written of it has had its chance to go out. */
  #cut({ isUnframed }: Http1Caller): void {
    const socket = this.#letGo();
    setImmediate(() => (isUnframed ? sever(socket) : socket.destroy()));
  }

  #close(): void {
    linger(this.#letGo(), this.service.clock);
    // For a client that never reads the rest.
    this.#watchdog.expectWithin(this.service.limits.clientIdle);
  }

  #letGo(): Socket {
    this.output.flush();
    this.#intake = 'closed';
    this.#watchdog.stop();
    return this.socket.off('data', this.#onBytes).off('end', this.#onFin);
  }

  #onClose(): void {
    this.#letGo();
    this.#retirement?.cancel();
    for (const caller of new Set([...this.#callers, this.#uploader])) caller?.watcher?.onLeave();
  }
}
