// gRPC's statuses: how one is read from an answer, and what it is in HTTP's terms, both ways.
import { fieldValue, type Fields } from './fields.js';
import type { ResponseHead } from './message.js';
import type { Refusal } from './refusal.js';

/** In the order of their numbers, each with the HTTP status that it counts as. Only the server's own faults are 5xx. */
const HTTP_STATUSES = {
  OK: 200,
  CANCELLED: 499,
  UNKNOWN: 500,
  INVALID_ARGUMENT: 400,
  DEADLINE_EXCEEDED: 408,
  NOT_FOUND: 404,
  ALREADY_EXISTS: 409,
  PERMISSION_DENIED: 403,
  RESOURCE_EXHAUSTED: 429,
  FAILED_PRECONDITION: 400,
  ABORTED: 409,
  OUT_OF_RANGE: 400,
  UNIMPLEMENTED: 404,
  INTERNAL: 500,
  UNAVAILABLE: 503,
  DATA_LOSS: 500,
  UNAUTHENTICATED: 401,
} as const;

export type GrpcCode = keyof typeof HTTP_STATUSES;

const CODES = Object.keys(HTTP_STATUSES) as GrpcCode[];
const BY_NUMBER = new Map(CODES.map((code, number) => [String(number), code]));

/** By the code of RST_STREAM, as gRPC's own clients have it. Any other is INTERNAL. */
const BY_RESET_CODE: Readonly<Record<number, GrpcCode>> = {
  7: 'UNAVAILABLE',
  8: 'CANCELLED',
  11: 'RESOURCE_EXHAUSTED',
  12: 'PERMISSION_DENIED',
};

/** By the HTTP status of one of Plimsoll's own refusals. Any other is INTERNAL. */
const BY_REFUSAL_STATUS: Readonly<Record<number, GrpcCode>> = {
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  404: 'UNIMPLEMENTED',
  405: 'UNIMPLEMENTED',
  408: 'DEADLINE_EXCEEDED',
  410: 'PERMISSION_DENIED',
  413: 'RESOURCE_EXHAUSTED',
  429: 'RESOURCE_EXHAUSTED',
  502: 'UNAVAILABLE',
  503: 'UNAVAILABLE',
  504: 'DEADLINE_EXCEEDED',
};

/** What a gRPC client makes of an HTTP error that has no `grpc-status`. Any other is UNKNOWN. */
const BY_HTTP_STATUS: Readonly<Record<number, GrpcCode>> = {
  400: 'INTERNAL',
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  404: 'UNIMPLEMENTED',
  429: 'UNAVAILABLE',
  502: 'UNAVAILABLE',
  503: 'UNAVAILABLE',
  504: 'UNAVAILABLE',
};

export function numberOf(code: GrpcCode): number {
  return CODES.indexOf(code);
}

export function httpStatusOf(code: GrpcCode): number {
  return HTTP_STATUSES[code];
}

/** The status that headers or trailers state. One that gRPC does not define is UNKNOWN. */
export function grpcCodeIn(fields: Fields): GrpcCode | undefined {
  const stated = fieldValue(fields, 'grpc-status');
  return stated === undefined ? undefined : (BY_NUMBER.get(stated) ?? 'UNKNOWN');
}

/** Undefined if the status will come in the trailers. */
export function grpcCodeOfHead({ status, fields }: ResponseHead): GrpcCode | undefined {
  return grpcCodeIn(fields) ?? (status === 200 ? undefined : (BY_HTTP_STATUS[status] ?? 'UNKNOWN'));
}

export function grpcCodeOfRefusal({ status, error, resetCode }: Refusal): GrpcCode {
  // Only the call's own slowness is a missed deadline; a connection that cannot be made is not.
  if (error === 'connection_timeout') return 'UNAVAILABLE';
  return (
    (resetCode === undefined ? BY_REFUSAL_STATUS[status] : BY_RESET_CODE[resetCode]) ?? 'INTERNAL'
  );
}

export function grpcStatusFields(code: GrpcCode, message: string): Fields {
  const encoded = message.replace(/[^ -$&-~]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
  return ['grpc-status', String(numberOf(code)), 'grpc-message', encoded];
}

/** The HTTP equivalent of a gRPC error. Undefined for OK, or for a status that gRPC does not define. */
export function statusOfGrpcError(fields: Fields): number | undefined {
  const stated = fieldValue(fields, 'grpc-status');
  const code = stated === undefined ? undefined : CODES[Number(stated)];
  return code === undefined || code === 'OK' ? undefined : HTTP_STATUSES[code];
}

/**
 * A response's effective HTTP status. A gRPC or gRPC-Web call that fails at once is a 200 with no body,
 * and its error is in the headers.
 */
export function statusOf({ status, fields, final, framing }: ResponseHead): number {
  return (final || framing === 0 ? statusOfGrpcError(fields) : undefined) ?? status;
}
