import type { X509Certificate } from 'node:crypto';
import { TLSSocket } from 'node:tls';
import { within } from '../support/clock.js';
import { ask } from '../wire/client/ask.js';
import { HEALTH_CALL } from '../wire/client/grpc-transport.js';
import { hasGrpcType } from '../wire/http/grpc.js';
import type { ResponseHead } from '../wire/http/message.js';
import type { Request, Transport } from '../wire/http/transport.js';
import type { Address } from '../wire/net/address.js';
import type { Dialer } from '../wire/net/dialer.js';
import { connectFailure, Failure } from '../wire/net/failure.js';
import { MTLS_REFUSAL_HINT } from '../wire/net/identity.js';

export const TIMEOUT_MS = 3000;
const REJECTION_WAIT_MS = 300;

export interface Attempt {
  readonly address: Address;
  readonly failure?: Failure;
  readonly certificate?: X509Certificate | undefined;
}

/** Connects, does the TLS handshake if the dialer has TLS, and closes. */
export async function tryToConnect(address: Address, dialer: Dialer): Promise<Attempt> {
  try {
    const socket = await dialer.dial(address, new AbortController().signal);
    const certificate = socket instanceof TLSSocket ? socket.getPeerX509Certificate() : undefined;
    // With TLS 1.3, a server refuses our certificate only after the handshake.
    const closed = new Promise((resolve) => socket.resume().once('close', resolve));
    const isRefused = dialer.isMutual && (await within(dialer.clock, REJECTION_WAIT_MS, closed));
    socket.destroy();
    if (isRefused && socket.bytesRead === 0 && socket.errored)
      throw new Failure(
        'connection_terminated',
        'unconnected',
        `connection reset${MTLS_REFUSAL_HINT}`,
      );
    return { address, certificate };
  } catch (error) {
    return { address, failure: connectFailure(error) };
  }
}

/** Whether it answers a health check as a gRPC server does, with whatever status. */
export function servesGrpc(transport: Transport): Promise<boolean> {
  return ask(transport, HEALTH_CALL, 0, AbortSignal.timeout(TIMEOUT_MS)).then(
    ({ fields }) => hasGrpcType(fields),
    () => false,
  );
}

/** Returns the response's head, or why there was none. */
export async function tryToAsk(
  transport: Transport,
  request: Request,
): Promise<ResponseHead | Failure> {
  let head: ResponseHead | undefined;
  const answer = ask(
    transport,
    request,
    0,
    AbortSignal.timeout(TIMEOUT_MS),
    (status) => (head = { status, fields: [] }),
  );
  return answer.catch((error: unknown) => head ?? (error as Failure));
}
