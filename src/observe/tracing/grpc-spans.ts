// What OpenTelemetry's conventions for gRPC add to a span.
import { SpanKind, SpanStatusCode, type Attributes, type Span } from '@opentelemetry/api';
import { ATTR_ERROR_TYPE } from '@opentelemetry/semantic-conventions';
import { numberOf, type GrpcCode } from '../../wire/http/grpc-status.js';

/** It bounds a span's name, and keeps a query out of it. */
const METHOD_PATH = /^\/([\w.]{1,128})\/(\w{1,128})$/;

/** To a client span, every status but OK is an error. */
const SERVER_ERRORS: ReadonlySet<GrpcCode> = new Set([
  'UNKNOWN',
  'DEADLINE_EXCEEDED',
  'UNIMPLEMENTED',
  'INTERNAL',
  'UNAVAILABLE',
  'DATA_LOSS',
]);

/** A path that names no method gives no name. */
export function describeCall(path: string): { name: string | undefined; attributes: Attributes } {
  const [whole, service, method] = METHOD_PATH.exec(path) ?? [];
  return {
    name: whole?.slice(1),
    attributes: { 'rpc.system': 'grpc', 'rpc.service': service, 'rpc.method': method },
  };
}

export function markCall(span: Span, kind: SpanKind, code: GrpcCode, message: string = code): void {
  span.setAttribute('rpc.grpc.status_code', numberOf(code));
  const isError = kind === SpanKind.SERVER ? SERVER_ERRORS.has(code) : code !== 'OK';
  if (!isError) return;
  span.setAttribute(ATTR_ERROR_TYPE, code);
  span.setStatus({ code: SpanStatusCode.ERROR, message });
}
