import type { Duplex } from 'node:stream';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { Relay } from '../../wire/http/relay.js';
import type { Call, Receiver } from '../../wire/http/transport.js';

export interface AnswerEvents {
  /**
   * Called once, at the first byte of the body. `isServed` is false, and the call may come sooner,
   * if the status is 300 or more or the attempt ends first.
   */
  onFirstByte(isServed: boolean): void;
  /** Called once, after `onFirstByte`: the attempt has ended, or has become a tunnel. */
  onOver(): void;
}

/**
 * Lets a layer time an attempt by its response body, since a model server may send the head before
 * it has begun the work.
 */
export class AnswerWatch extends Relay implements Call {
  call: Call | undefined;
  #state: 'awaitingHeaders' | 'awaitingBody' | 'receiving' | 'done' = 'awaitingHeaders';

  constructor(
    receiver: Receiver,
    private readonly events: AnswerEvents,
  ) {
    super(receiver);
  }

  /** `send` is given the receiver to use. */
  start(send: (receiver: Receiver) => Call): Call {
    try {
      this.call = send(this);
      return this;
    } catch (error) {
      this.#end();
      throw error;
    }
  }

  override onHead(head: ResponseHead): void {
    if (head.status < 300 && this.#state === 'awaitingHeaders') this.#state = 'awaitingBody';
    // A response with a Content-Length is already computed, so the load report in its head must not
    // count it as pending work.
    if (head.status >= 300 || fieldValue(head.fields, 'content-length')) this.#reportFirstByte();
    super.onHead(head);
  }

  override onData(chunk: Buffer): boolean {
    this.#reportFirstByte();
    return super.onData(chunk);
  }

  override onEnd(trailers: Fields): void {
    this.#reportFirstByte();
    super.onEnd(trailers);
  }

  override onTunnel(head: ResponseHead, connection: Duplex): void {
    this.#end();
    super.onTunnel(head, connection);
  }

  resume(): void {
    this.call?.resume();
  }

  /** Every attempt ends with this, unless it has become a tunnel. */
  cancel(): void {
    this.#end();
    this.call?.cancel();
  }

  #reportFirstByte(isServed = this.#state === 'awaitingBody'): void {
    if (this.#state === 'receiving' || this.#state === 'done') return;
    this.#state = 'receiving';
    this.events.onFirstByte(isServed);
  }

  #end(): void {
    if (this.#state === 'done') return;
    this.#reportFirstByte(false);
    this.#state = 'done';
    this.events.onOver();
  }
}
