import type { Duplex } from 'node:stream';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { Relay } from '../../wire/http/relay.js';
import type { Call, Receiver } from '../../wire/http/transport.js';

export interface AnswerEvents {
  /** The first byte of the body has come, or with `isServed` false, that will not be a good answer's. */
  onFirstByte(isServed: boolean): void;
  /** After that. The attempt has ended, or has become a tunnel. */
  onOver(): void;
}

/** For a layer that times an attempt by its body, since a model server may send the head before it has begun. */
export class AnswerWatch extends Relay implements Call {
  call: Call | undefined;
  #state: 'asking' | 'served' | 'answering' | 'over' = 'asking';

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
    if (head.status < 300 && this.#state === 'asking') this.#state = 'served';
    // An answer of a known length is whole, and the load report in its head must not count it as work.
    if (head.status >= 300 || fieldValue(head.fields, 'content-length')) this.#begin();
    super.onHead(head);
  }

  override onData(chunk: Buffer): boolean {
    this.#begin();
    return super.onData(chunk);
  }

  override onEnd(trailers: Fields): void {
    this.#begin();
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

  #begin(isServed = this.#state === 'served'): void {
    if (this.#state === 'answering' || this.#state === 'over') return;
    this.#state = 'answering';
    this.events.onFirstByte(isServed);
  }

  #end(): void {
    if (this.#state === 'over') return;
    this.#begin(false);
    this.#state = 'over';
    this.events.onOver();
  }
}
