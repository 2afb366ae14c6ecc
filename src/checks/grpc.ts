import type { Addressed, CheckOf } from '../config/schema/check.js';
import { fieldValue } from '../wire/http/fields.js';
import { PREFIX_BYTES } from '../wire/http/grpc-messages.js';
import type { Dialer } from '../wire/net/dialer.js';
import { bytesField, readFields } from '../support/protobuf.js';
import { ask, fixedBody, type Answer } from '../wire/client/ask.js';
import { HEALTH_CALL } from '../wire/client/grpc-transport.js';
import { Http2Transport } from '../wire/http2/client/transport.js';
import { linkOf } from '../wire/http/transport.js';
import { fail, pass, type Probe } from './probe.js';

const MAX_REPLY_BYTES = 4096;
const SERVING_STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];
const CALL_ERRORS: Readonly<Record<string, string>> = {
  5: 'it does not know that service (NOT_FOUND)',
  12: 'it has no health service (UNIMPLEMENTED)',
  14: 'it is unavailable (UNAVAILABLE)',
};

/** Calls grpc.health.v1.Health/Check. */
export function grpcProbe(
  { address, service = '' }: Addressed<CheckOf<'grpc'>>,
  dialer: Dialer,
): Probe {
  const message = bytesField(1, Buffer.from(service));
  const frame = Buffer.concat([Buffer.alloc(PREFIX_BYTES), message]);
  frame.writeUInt32BE(message.length, 1);
  const request = { ...HEALTH_CALL, body: fixedBody(frame) };

  return {
    subject: `gRPC ${address.text}${service && ` ${service}`}`,
    async ask(signal, waitingFor) {
      waitingFor('an answer');
      const transport = new Http2Transport(address, linkOf(dialer));
      try {
        const status = servingStatusOf(await ask(transport, request, MAX_REPLY_BYTES, signal));
        return (status === 'SERVING' ? pass : fail)(`is ${status}`);
      } finally {
        transport.close();
      }
    },
  };
}

function servingStatusOf({ status, fields, trailers, body }: Answer): string {
  const code = fieldValue([...fields, ...trailers], 'grpc-status');
  if (code === undefined) throw new Error(`it returned HTTP ${status} and no gRPC status`);
  if (code !== '0')
    throw new Error(CALL_ERRORS[Number(code)] ?? `it returned gRPC status ${Number(code)}`);
  const whole = body.length >= PREFIX_BYTES && body.readUInt32BE(1) === body.length - PREFIX_BYTES;
  if (!whole || body[0] !== 0) throw new Error('its answer is not one plain message');
  const [, value = 0] =
    readFields(body.subarray(PREFIX_BYTES)).findLast(([number]) => number === 1) ?? [];
  return (typeof value === 'number' ? SERVING_STATUSES[value] : undefined) ?? 'UNKNOWN';
}
