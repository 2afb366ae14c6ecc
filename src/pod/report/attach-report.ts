import { fieldValue, type Fields } from '../../wire/http/fields.js';
import {
  ASK_FIELD,
  BINARY_FIELD,
  orcaBinary,
  orcaText,
  readOrca,
  TEXT_FIELD,
  withoutOrca,
} from '../../fleet/load/orca.js';
import type { Annotations } from '../../traffic/exchange/annotations.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { isGrpc } from '../../wire/http/grpc.js';
import { disown, vouch } from '../../traffic/exchange/undelivered.js';
import type { Reporter } from './reporter.js';

export function asksForOrca({ fields }: IncomingRequest): boolean {
  return fieldValue(fields, ASK_FIELD) !== undefined;
}

/** Adds the report to the answers of callers that ask: in the head, or for gRPC in the trailers. */
export function attachReport(reporter: Reporter): Annotations {
  const add = (fields: Fields, request: IncomingRequest): Fields => {
    const report = asksForOrca(request) ? reporter.forAnswer(1) : undefined;
    if (!report) return fields;
    // What the app reports itself is kept, but it cannot speak for this sidecar.
    const apps = readOrca(fields);
    const kept =
      apps === undefined || apps === 'bad'
        ? []
        : [...apps].filter(([key]) => !key.includes('.plimsoll_'));
    const metrics = kept.length > 0 ? new Map([...report.metrics, ...kept]) : report.metrics;
    const field = isGrpc(request)
      ? [BINARY_FIELD, orcaBinary(metrics)]
      : [TEXT_FIELD, orcaText(metrics)];
    return [...(apps ? withoutOrca(fields) : fields), ...field];
  };
  return {
    head: (head, _app, request) =>
      isGrpc(request) && !head.final ? disown(head) : add(disown(head), request),
    trailers: (trailers, _app, request) =>
      trailers.length > 0 && isGrpc(request) ? add(trailers, request) : trailers,
    refusal: vouch,
  };
}
