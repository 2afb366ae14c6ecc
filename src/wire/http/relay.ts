import type { Duplex } from 'node:stream';
import type { Failure } from '../net/failure.js';
import type { Fields } from './fields.js';
import type { ResponseHead } from './message.js';
import type { Receiver } from './transport.js';

/** Passes everything on to the next receiver. A subclass overrides what it has a say in. */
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
