import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Addressed, CheckOf } from '../config/schema/check.js';
import type { Clock, Timer } from '../support/clock.js';
import { connectFailure } from '../wire/net/failure.js';
import type { Verdict } from './check.js';
import { fail, pass, type Probe } from './probe.js';

/** A closed port is refused within a round trip. */
const REFUSAL_MS = 250;

export function udpProbe(config: Addressed<CheckOf<'udp'>>, clock: Clock): Probe {
  const { address, send = '\n', sendHex, expect } = config;
  const datagram = sendHex ? Buffer.from(sendHex.replaceAll(' ', ''), 'hex') : Buffer.from(send);
  const judge = (reply: Buffer): Verdict => {
    if (!expect) return pass('replied');
    return expect.test(reply.toString())
      ? pass('replied as expected')
      : fail('did not reply as expected');
  };
  return {
    subject: `UDP ${address.text}`,
    async ask(signal, waitingFor, limitMs) {
      waitingFor('a reply');
      const socket = createSocket(isIPv6(address.host) ? 'udp6' : 'udp4');
      let silence: Timer | undefined;
      try {
        return await new Promise<Verdict>((resolve, reject) => {
          const onError = (error: unknown): void => reject(connectFailure(error));
          signal.addEventListener('abort', onError);
          socket.on('error', onError).on('message', (reply) => resolve(judge(reply)));
          socket.once('connect', () => {
            socket.send(datagram, (error) => error && onError(error));
            if (expect) return;
            const waitMs = Math.min(REFUSAL_MS, limitMs / 2);
            silence = clock.after(waitMs, () => resolve(pass('was not refused')));
          });
          socket.connect(address.port, address.host);
        });
      } finally {
        silence?.cancel();
        socket.close();
      }
    },
  };
}
