import type { Duplex } from 'node:stream';
import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { Caller } from '../../wire/http/caller.js';
import { endToEnd, fieldValue, safeTrailers, type Fields } from '../../wire/http/fields.js';
import { isGrpc } from '../../wire/http/grpc.js';
import { expectsContinue, type ResponseHead } from '../../wire/http/message.js';
import { WholeMessages } from './whole-messages.js';

/** A backend's answer on its way to the client. */
export class Download {
  /** The client has been told to send its body. */
  hasContinued = false;
  hasData = false;
  /** The client is behind, and the backend has been paused. */
  isBlocked = false;
  #messages: WholeMessages | undefined;

  constructor(
    private readonly caller: Caller,
    private readonly allowance: ByteAllowance,
  ) {}

  inform(head: ResponseHead): void {
    if (head.status === 100) {
      if (this.hasContinued || !expectsContinue(this.caller.request)) return;
      this.hasContinued = true;
    }
    this.caller.inform({ ...head, fields: endToEnd(head.fields) });
  }

  /** Throws if the client's protocol cannot carry the head. */
  begin({ status, reason, final, framing }: ResponseHead, fields: Fields): void {
    this.caller.respond({ status, reason, fields: endToEnd(fields), final, framing });
    if (status === 200 && isGrpc(this.caller.request))
      this.#messages = new WholeMessages(this.allowance);
  }

  write(chunk: Buffer): void {
    this.hasData = true;
    const ready = this.#messages?.pass(chunk) ?? chunk;
    if (ready.length > 0) this.isBlocked = !this.caller.write(ready);
  }

  end(trailers: Fields): void {
    this.isBlocked = false;
    const rest = this.#messages?.rest();
    if (rest?.length) this.caller.write(rest);
    this.caller.end(safeTrailers(trailers));
  }

  /** Gives the client's connection. */
  tunnel(head: ResponseHead, annotated: Fields): Duplex {
    const upgrade = fieldValue(head.fields, 'upgrade');
    const fields = endToEnd(annotated);
    if (upgrade !== undefined) fields.push('Connection', 'Upgrade', 'Upgrade', upgrade);
    return this.caller.tunnel({ ...head, fields });
  }

  /** Lets go of what is held back. */
  drop(): void {
    this.#messages?.drop();
  }
}
