// Tells a caller of a refusal, in its own protocol.
import { NO_FIELDS, type Fields } from './fields.js';
import type { Caller, IncomingRequest } from './caller.js';
import { grpcWebTypeOf, isGrpc } from './grpc.js';
import { grpcCodeOfRefusal, grpcStatusFields } from './grpc-status.js';
import { INTERNAL_ERROR, proxyStatusOf, renderRefusal, type Refusal } from './refusal.js';

/** Answers a request whose answer has not begun. */
export function refuse(caller: Caller, refusal: Refusal): void {
  const grpcHead = grpcHeadFor(caller.request);
  if (grpcHead) {
    const fields = [...grpcHead, ...(refusal.fields ?? []), ...grpcTrailersOf(refusal)];
    caller.respond({ status: 200, fields, final: true, refusal });
  } else {
    const { fields, body } = renderRefusal(refusal);
    caller.respond({ status: refusal.status, fields, refusal });
    caller.write(body);
  }
  caller.end(NO_FIELDS);
  caller.discardBody();
}

/** Ends a response that has started: with an error status for gRPC, and by aborting it otherwise. */
export function cutShort(caller: Caller, refusal: Refusal): void {
  if (!isGrpc(caller.request)) return caller.abort();
  caller.end(grpcTrailersOf(refusal));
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

/** The headers of a gRPC Trailers-Only response. Undefined unless the client speaks gRPC or gRPC-Web. */
function grpcHeadFor(request: IncomingRequest): Fields | undefined {
  if (isGrpc(request)) return ['content-type', 'application/grpc'];
  const webType = grpcWebTypeOf(request);
  if (webType === undefined) return undefined;
  // Which origins may read the answer at all is for the `cors` filter to say.
  return ['content-type', webType, 'access-control-expose-headers', 'grpc-status, grpc-message'];
}

function grpcTrailersOf(refusal: Refusal): Fields {
  return [
    ...grpcStatusFields(grpcCodeOfRefusal(refusal), `plimsoll: ${refusal.message}`),
    'Proxy-Status',
    proxyStatusOf(refusal),
  ];
}
