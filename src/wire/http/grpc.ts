import { fieldValue, forEachField, type Fields } from './fields.js';
import { timerDelay } from '../../support/clock.js';
import type { IncomingRequest } from './caller.js';
import type { ResponseHead } from './message.js';

const UNIT_MS: Readonly<Record<string, number>> = {
  H: 3600e3,
  M: 60e3,
  S: 1e3,
  m: 1,
  u: 1e-3,
  n: 1e-6,
};
/** The most that both a timer and the eight digits of `grpc-timeout` can hold. */
const LONGEST_MS = 99_999_999;

const CANCELLED = 1;
const DEADLINE_EXCEEDED = 4;
const PERMISSION_DENIED = 7;
const RESOURCE_EXHAUSTED = 8;
const UNIMPLEMENTED = 12;
const INTERNAL = 13;
const UNAVAILABLE = 14;
const UNAUTHENTICATED = 16;

/** By the code of RST_STREAM, as gRPC's own clients have it. Any other is INTERNAL. */
const STATUSES_OF_RESETS: Readonly<Record<number, number>> = {
  7: UNAVAILABLE,
  8: CANCELLED,
  11: RESOURCE_EXHAUSTED,
  12: PERMISSION_DENIED,
};

export function isGrpc({ version, fields }: IncomingRequest): boolean {
  return version === '2' && hasGrpcType(fields);
}

export function hasGrpcType(fields: Fields): boolean {
  return /^application\/grpc(?:$|[+;])/i.test(fieldValue(fields, 'content-type') ?? '');
}

/** The time that a gRPC call allows itself. */
export function grpcTimeoutMs(fields: Fields): number | undefined {
  const timeout = fieldValue(fields, 'grpc-timeout') ?? '';
  const [, amount, unit = ''] = /^(\d{1,8})([HMSmun])$/.exec(timeout) ?? [];
  if (amount === undefined) return undefined;
  return timerDelay(Math.ceil(Number(amount) * (UNIT_MS[unit] ?? 1)));
}

/** For a further try, which has only what is left of the deadline. */
export function withGrpcTimeout(fields: Fields, leftMs: number): Fields {
  if (leftMs > LONGEST_MS) return fields;
  const result: string[] = [];
  forEachField(fields, (name, value) => {
    result.push(name, name === 'grpc-timeout' ? `${Math.max(1, Math.floor(leftMs))}m` : value);
  });
  return result;
}

/** One of Plimsoll's own HTTP statuses as a gRPC status, unless a backend's reset says more. */
export function grpcStatusFields(status: number, message: string, resetCode?: number): Fields {
  const codes: Readonly<Record<number, number>> = {
    401: UNAUTHENTICATED,
    403: PERMISSION_DENIED,
    404: UNIMPLEMENTED,
    405: UNIMPLEMENTED,
    408: DEADLINE_EXCEEDED,
    410: PERMISSION_DENIED,
    413: RESOURCE_EXHAUSTED,
    429: RESOURCE_EXHAUSTED,
    502: UNAVAILABLE,
    503: UNAVAILABLE,
    504: DEADLINE_EXCEEDED,
  };
  const encoded = message.replace(/[^ -$&-~]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
  const code = resetCode === undefined ? codes[status] : STATUSES_OF_RESETS[resetCode];
  return ['grpc-status', String(code ?? INTERNAL), 'grpc-message', encoded];
}

/** By gRPC status. Only the server's own faults are 5xx, since those count toward ejection. */
const HTTP_STATUSES: Readonly<Record<string, number>> = {
  1: 499, // CANCELLED
  2: 500, // UNKNOWN
  3: 400, // INVALID_ARGUMENT
  4: 408, // DEADLINE_EXCEEDED
  5: 404, // NOT_FOUND
  6: 409, // ALREADY_EXISTS
  7: 403, // PERMISSION_DENIED
  8: 429, // RESOURCE_EXHAUSTED
  9: 400, // FAILED_PRECONDITION
  10: 409, // ABORTED
  11: 400, // OUT_OF_RANGE
  12: 404, // UNIMPLEMENTED
  13: 500, // INTERNAL
  14: 503, // UNAVAILABLE
  15: 500, // DATA_LOSS
  16: 401, // UNAUTHENTICATED
};

/** The HTTP status that means what a gRPC status does; nothing for OK, or for no status. */
export function statusOfGrpcError(fields: Fields): number | undefined {
  const code = fieldValue(fields, 'grpc-status');
  return code === undefined ? undefined : HTTP_STATUSES[Number(code)];
}

/** What a head means: a gRPC call that fails at once does so in a 200. */
export function statusOf({ status, fields, final }: ResponseHead): number {
  return (final ? statusOfGrpcError(fields) : undefined) ?? status;
}
