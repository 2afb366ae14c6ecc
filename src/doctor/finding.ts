import type { FailureType } from '../wire/net/failure.js';

export interface Finding {
  readonly result: 'ok' | 'warning' | 'failure';
  readonly text: string;
  /** What to do about it. Every failure has one. */
  readonly remedy?: string;
}

export const ok = (text: string): Finding => ({ result: 'ok', text });

export function warning(text: string, remedy?: string): Finding {
  return { result: 'warning', text, remedy };
}

export function failure(text: string, remedy: string): Finding {
  return { result: 'failure', text, remedy };
}

const REMEDIES: Partial<Record<FailureType, string>> = {
  connection_refused: 'check the port, and that the server is running and listens on this address',
  http_response_timeout: 'it takes connections but does not answer; look at its log',
  dns_error: 'check the spelling of the name, and its namespace',
  tls_certificate_error:
    'renew the certificate, or set tls.ca to its authority and tls.serverName to a name in it',
  tls_protocol_error:
    'check that this port speaks TLS, and whether it wants tls.cert from its clients',
};

const MUTUAL_REMEDY =
  "check that its port has mtls and a certificate that has not expired, that mtls.peers names its identity, and that each side's trust bundle has the other's authority";

/** For a connection that could not be made, or a request that got no answer. */
export function remedyFor(type: FailureType, isMutual = false): string {
  if (isMutual && /^tls_|_terminated$/.test(type)) return MUTUAL_REMEDY;
  return REMEDIES[type] ?? 'check the address, and that no NetworkPolicy or firewall is in the way';
}
