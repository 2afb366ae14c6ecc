import type { Addressed, CheckOf } from '../config/schema/check.js';
import type { Dialer } from '../wire/net/dialer.js';
import { nodeTls } from '../support/builtins.js';
import { withConnection } from './conversation.js';
import { fail, pass, type Probe } from './probe.js';

const DAY_MS = 86_400_000;

export function tlsProbe(
  { address, minValidDays }: Addressed<CheckOf<'tls'>>,
  dialer: Dialer,
): Probe {
  return {
    subject: `TLS ${address.text}`,
    ask(signal, waitingFor) {
      waitingFor('the handshake');
      return withConnection(address, dialer, signal, (socket) => {
        const validTo =
          socket instanceof nodeTls().TLSSocket && socket.getPeerX509Certificate()?.validTo;
        if (!validTo) return fail('has no certificate');
        const days = Math.floor((Date.parse(validTo) - Date.now()) / DAY_MS);
        if (!(days >= 0)) return fail('has a certificate that has expired');
        const validity = `has a certificate that is valid for ${days} more day${days === 1 ? '' : 's'}`;
        return days >= minValidDays
          ? pass(validity)
          : fail(`${validity}, and needs ${minValidDays}`);
      });
    },
  };
}
