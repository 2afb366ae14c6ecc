import type { Duplex } from 'node:stream';
import type { Failure } from '../net/failure.js';
import type { Fields } from './fields.js';
import type { ResponseHead } from './message.js';
import type { Receiver } from './transport.js';

/** Forwards every event to the next receiver. A subclass overrides the events that it changes. */
export abstract class Relay implements Receiver {
  constructor(protected readonly next: Receiver) {}

  onSent(): void {
    this.next.onSent();
  }

  onInterim(head: ResponseHead): void {
    this.next.onInterim(head);
  }

  onHead(head: ResponseHead): void {
    this.next.onHead(head);
  }

  onData(chunk: Buffer): boolean {
    return this.next.onData(chunk);
  }

  onEnd(trailers: Fields): void {
    this.next.onEnd(trailers);
  }

  onTunnel(head: ResponseHead, connection: Duplex): void {
    this.next.onTunnel(head, connection);
  }

  onFailure(failure: Failure): void {
    this.next.onFailure(failure);
  }

  onUploadRefused(): void {
    this.next.onUploadRefused();
  }
}

/** Changes the headers of an answer, also of one that opens a tunnel, and maybe its trailers. */
export class FieldsRelay extends Relay {
  constructor(
    next: Receiver,
    private readonly changeHeaders: (fields: Fields) => Fields,
    private readonly changeTrailers?: (fields: Fields) => Fields,
  ) {
    super(next);
  }

  override onHead(head: ResponseHead): void {
    this.next.onHead(this.#changed(head));
  }

  override onTunnel(head: ResponseHead, connection: Duplex): void {
    this.next.onTunnel(this.#changed(head), connection);
  }

  override onEnd(trailers: Fields): void {
    this.next.onEnd(this.changeTrailers?.(trailers) ?? trailers);
  }

  #changed(head: ResponseHead): ResponseHead {
    const { status, reason, final, framing } = head;
    const fields = this.changeHeaders(head.fields);
    return fields === head.fields ? head : { status, reason, fields, final, framing };
  }
}

/** Catches what a request's code throws, and ends that request. */
export interface Guard {
  guard<T>(work: () => T): T | undefined;
}

/** Stops a receiver's exceptions from reaching the connection, which other requests share. */
export class GuardedRelay implements Receiver {
  constructor(
    private readonly next: Receiver,
    private readonly owner: Guard,
  ) {}

  onSent(): void {
    this.owner.guard(() => this.next.onSent());
  }

  onInterim(head: ResponseHead): void {
    this.owner.guard(() => this.next.onInterim(head));
  }

  onHead(head: ResponseHead): void {
    this.owner.guard(() => this.next.onHead(head));
  }

  onData(chunk: Buffer): boolean {
    return this.owner.guard(() => this.next.onData(chunk)) ?? true;
  }

  onEnd(trailers: Fields): void {
    this.owner.guard(() => this.next.onEnd(trailers));
  }

  onTunnel(head: ResponseHead, connection: Duplex): void {
    this.owner.guard(() => this.next.onTunnel(head, connection));
  }

  onFailure(failure: Failure): void {
    this.owner.guard(() => this.next.onFailure(failure));
  }

  onUploadRefused(): void {
    this.owner.guard(() => this.next.onUploadRefused());
  }
}
