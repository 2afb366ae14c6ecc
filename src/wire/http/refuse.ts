// Tells a caller of a refusal, in its own protocol.
import { NO_FIELDS, type Fields } from './fields.js';
import type { Caller } from './caller.js';
import { grpcStatusFields, isGrpc } from './grpc.js';
import { INTERNAL_ERROR, proxyStatusOf, renderRefusal, type Refusal } from './refusal.js';

/** Answers a request whose answer has not begun. */
export function refuse(caller: Caller, refusal: Refusal): void {
  if (isGrpc(caller.request)) {
    const fields = [
      'content-type',
      'application/grpc',
      ...(refusal.fields ?? []),
      ...grpcEnding(refusal),
    ];
    caller.respond({ status: 200, fields, final: true, refusal });
  } else {
    const { fields, body } = renderRefusal(refusal);
    caller.respond({ status: refusal.status, fields, refusal });
    caller.write(body);
  }
  caller.end(NO_FIELDS);
  caller.discardBody();
}

/** Ends an answer that has begun: gRPC has a status for that, HTTP only a broken stream. */
export function cutShort(caller: Caller, refusal: Refusal): void {
  if (!isGrpc(caller.request)) return caller.abort();
  caller.end(grpcEnding(refusal));
  caller.discardBody();
}

/** Ends a request in whatever state an error has left it. It does not throw. */
export function abandon(caller: Caller): void {
  caller.watcher = undefined;
  try {
    if (caller.hasResponded) caller.abort();
    else refuse(caller, INTERNAL_ERROR);
  } catch {
    caller.abort();
  }
}

function grpcEnding(refusal: Refusal): Fields {
  // Only the call's own slowness is a missed deadline; a connection that cannot be made is not.
  const status = refusal.error === 'connection_timeout' ? 502 : refusal.status;
  return [
    ...grpcStatusFields(status, `plimsoll: ${refusal.message}`, refusal.resetCode),
    'Proxy-Status',
    proxyStatusOf(refusal),
  ];
}
