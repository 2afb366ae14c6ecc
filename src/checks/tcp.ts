import type { Addressed, CheckOf } from '../config/schema/check.js';
import type { Dialer } from '../wire/net/dialer.js';
import { readUntil, withConnection } from './conversation.js';
import { fail, pass, type Probe } from './probe.js';

export function tcpProbe(
  { address, send, expect }: Addressed<CheckOf<'tcp'>>,
  dialer: Dialer,
): Probe {
  return {
    subject: `TCP ${address.text}`,
    ask(signal, waitingFor) {
      waitingFor('a connection');
      return withConnection(address, dialer, signal, async (socket) => {
        waitingFor(expect ? 'the expected reply' : 'it to take what is sent');
        if (send) await new Promise((resolve) => socket.write(send, resolve));
        if (!expect) return pass('connected');
        const reply = await readUntil(socket, (text) => expect.test(text));
        return reply === undefined
          ? fail('did not reply as expected')
          : pass('replied as expected');
      });
    },
  };
}
