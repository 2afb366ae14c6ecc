import type { Duplex } from 'node:stream';
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import {
  ASK_FIELD,
  BINARY_FIELD,
  isPlimsollKey,
  orcaBinary,
  orcaText,
  readOrca,
  TEXT_FIELD,
  withoutOrca,
} from '../../fleet/load/orca.js';
import type { Context } from '../../traffic/exchange/context.js';
import { withRelayedStatusMarked, withCallerNamed } from '../../traffic/exchange/decline.js';
import type { Filter } from '../../traffic/filters/filter.js';
import { ClientRelay } from '../../traffic/filters/relay.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Reporter } from './reporter.js';

export function asksForOrca({ fields }: IncomingRequest): boolean {
  return fieldValue(fields, ASK_FIELD) !== undefined;
}

/** Adds the report to the answers of callers that ask: in the head, or for gRPC in the trailers. */
export function attachReport(reporter: Reporter): Filter {
  return (next) => (client, context, done) =>
    next(new Reported(client, reporter, context), context, done);
}

class Reported extends ClientRelay {
  constructor(
    client: Caller,
    private readonly reporter: Reporter,
    private readonly context: Context,
  ) {
    super(client);
  }

  override respond(head: ResponseHead): void {
    const { status, reason, final, framing, refusal } = head;
    // After an internal redirect the app has had the request, whatever then fails.
    if (refusal && this.context.redirects > 0) return super.respond(head);
    if (refusal) return super.respond(withCallerNamed(head, refusal, this.request));
    const own = withRelayedStatusMarked(head);
    const fields = this.context.isGrpc && !final ? own : this.#withReport(own);
    super.respond({ status, reason, fields, final, framing, refusal });
  }

  override tunnel(head: ResponseHead): Duplex {
    return super.tunnel({ ...head, fields: this.#withReport(withRelayedStatusMarked(head)) });
  }

  override end(trailers: Fields): void {
    super.end(trailers.length > 0 && this.context.isGrpc ? this.#withReport(trailers) : trailers);
  }

  #withReport(fields: Fields): Fields {
    const report = asksForOrca(this.request) ? this.reporter.forAnswer(1) : undefined;
    if (!report) return fields;
    // The app's own metrics are kept, except any that use Plimsoll's keys.
    const apps = readOrca(fields);
    const kept =
      apps === undefined || apps === 'bad' ? [] : [...apps].filter(([key]) => !isPlimsollKey(key));
    const metrics = kept.length > 0 ? new Map([...report.metrics, ...kept]) : report.metrics;
    const reported = withoutOrca(fields);
    if (this.context.isGrpc) reported.push(BINARY_FIELD, orcaBinary(metrics));
    else reported.push(TEXT_FIELD, orcaText(metrics));
    return reported;
  }
}
