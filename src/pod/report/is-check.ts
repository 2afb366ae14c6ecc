import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue } from '../../wire/http/fields.js';

const GRPC_HEALTH = '/grpc.health.v1.Health/Check';
const CHECKERS = /^(kube-probe\/|plimsoll$)/;

/** Whether it is a probe of the kubelet or another sidecar's check. Neither comes through a proxy. */
export function isCheck({ target, fields }: IncomingRequest): boolean {
  if (target === GRPC_HEALTH) return true;
  if (!CHECKERS.test(fieldValue(fields, 'user-agent') ?? '')) return false;
  return (fieldValue(fields, 'via') ?? fieldValue(fields, 'x-forwarded-for')) === undefined;
}
