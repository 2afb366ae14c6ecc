import { fieldValue, forEachField, type Fields } from './fields.js';
import { timerDelay } from '../../support/clock.js';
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
const MAX_TIMEOUT_MS = 99_999_999;

const GRPC_WEB = /^application\/grpc-web(?:-text)?(?:\+\w{1,32})?(?=$|[\s;+])/i;

export function isGrpc({ version, fields }: IncomingRequest): boolean {
  return version === '2' && hasGrpcType(fields);
}

export function hasGrpcType(fields: Fields): boolean {
  return /^application\/grpc(?:$|[+;])/i.test(fieldValue(fields, 'content-type') ?? '');
}

/** The media type of a gRPC-Web call, binary or text. Nothing for any other request. */
export function grpcWebTypeOf({ fields }: IncomingRequest): string | undefined {
  return GRPC_WEB.exec(fieldValue(fields, 'content-type') ?? '')?.[0];
}

/** The call's deadline, from `grpc-timeout`. */
export function grpcTimeoutMs(fields: Fields): number | undefined {
  const timeout = fieldValue(fields, 'grpc-timeout') ?? '';
  const [, amount, unit = ''] = /^(\d{1,8})([HMSmun])$/.exec(timeout) ?? [];
  if (amount === undefined) return undefined;
  return timerDelay(Math.ceil(Number(amount) * (UNIT_MS[unit] ?? 1)));
}

/** Rewrites `grpc-timeout` for a retry, which has only the rest of the deadline. */
export function withGrpcTimeout(fields: Fields, leftMs: number): Fields {
  if (leftMs > MAX_TIMEOUT_MS) return fields;
  const result: string[] = [];
  forEachField(fields, (name, value) => {
    result.push(name, name === 'grpc-timeout' ? `${Math.max(1, Math.floor(leftMs))}m` : value);
  });
  return result;
}
