import type { X509Certificate } from 'node:crypto';
import { TLSSocket } from 'node:tls';
import { ask } from '../wire/client/ask.js';
import { HEALTH_CALL } from '../wire/client/grpc-transport.js';
import { hasGrpcType } from '../wire/http/grpc.js';
import type { ResponseHead } from '../wire/http/message.js';
import type { Request, Transport } from '../wire/http/transport.js';
import type { Address } from '../wire/net/address.js';
import type { Dialer } from '../wire/net/dialer.js';
import { connectFailure, type Failure } from '../wire/net/failure.js';

export const PATIENCE_MS = 3000;

export interface Attempt {
  readonly address: Address;
  readonly failure?: Failure;
  readonly certificate?: X509Certificate | undefined;
}

/** Connects, shakes hands if the dialer does, and hangs up. */
export async function tryToConnect(address: Address, dialer: Dialer): Promise<Attempt> {
  try {
    const socket = await dialer.dial(address, new AbortController().signal);
    const certificate = socket instanceof TLSSocket ? socket.getPeerX509Certificate() : undefined;
    socket.destroy();
    return { address, certificate };
  } catch (error) {
    return { address, failure: connectFailure(error) };
  }
}

/** Whether it answers a health check as a gRPC server does, with whatever status. */
export function servesGrpc(transport: Transport): Promise<boolean> {
  return ask(transport, HEALTH_CALL, 0, AbortSignal.timeout(PATIENCE_MS)).then(
    ({ fields }) => hasGrpcType(fields),
    () => false,
  );
}

/** Gives the head of the answer, or why there was none. */
export async function tryToAsk(
  transport: Transport,
  request: Request,
): Promise<ResponseHead | Failure> {
  let head: ResponseHead | undefined;
  const answer = ask(
    transport,
    request,
    0,
    AbortSignal.timeout(PATIENCE_MS),
    (status) => (head = { status, fields: [] }),
  );
  return answer.catch((error: unknown) => head ?? (error as Failure));
}
