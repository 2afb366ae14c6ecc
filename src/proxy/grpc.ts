import { fieldValue, forEachField, type Fields } from '../http/fields.js';
import { timerDelay } from '../support/clock.js';
import type { IncomingRequest } from './caller.js';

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

const DEADLINE_EXCEEDED = 4;
const UNIMPLEMENTED = 12;
const INTERNAL = 13;
const UNAVAILABLE = 14;

export function isGrpc({ version, fields }: IncomingRequest): boolean {
  return (
    version === '2' &&
    /^application\/grpc(?:$|[+;])/i.test(fieldValue(fields, 'content-type') ?? '')
  );
}

/** The time that a gRPC call allows itself. */
export function grpcTimeoutMs(request: IncomingRequest): number | undefined {
  if (!isGrpc(request)) return undefined;
  const timeout = fieldValue(request.fields, 'grpc-timeout') ?? '';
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

/** One of Plimsoll's own HTTP statuses as a gRPC status. */
export function grpcStatusFields(status: number, message: string): Fields {
  const codes: Readonly<Record<number, number>> = {
    404: UNIMPLEMENTED,
    408: DEADLINE_EXCEEDED,
    502: UNAVAILABLE,
    503: UNAVAILABLE,
    504: DEADLINE_EXCEEDED,
  };
  const encoded = message.replace(/[^ -$&-~]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
  return ['grpc-status', String(codes[status] ?? INTERNAL), 'grpc-message', encoded];
}

/** The HTTP status that means what a gRPC status does, where that is a fault of the server. */
export function statusOfGrpcFault(fields: Fields): number | undefined {
  switch (fieldValue(fields, 'grpc-status')) {
    case '2': // UNKNOWN
    case '13': // INTERNAL
    case '15': // DATA_LOSS
      return 500;
    case '14': // UNAVAILABLE
      return 503;
    default:
      return undefined;
  }
}
