import type { X509Certificate } from 'node:crypto';
import { TLSSocket } from 'node:tls';
import type { Address } from '../wire/net/address.js';
import type { Dialer } from '../wire/net/dialer.js';
import { connectFailure, type Failure } from '../wire/net/failure.js';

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
