// Tells the soak how the sidecar uses its connections to this pod.
import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { machineClock as clock } from '../../support/clock.js';
import { tellParent } from '../parent.js';
import type { Protocol } from '../reuse.js';
import type { PodNews } from './messages.js';

/** Far less than the time for which either side keeps an idle connection. */
const DISCARDED_WITHIN_MS = 100;

/** The connections that have brought an order. */
const used = new WeakSet<object>();
const idleSinceMs = new WeakMap<Socket, number>();

export function noteRequest(socket: Socket, response: ServerResponse): void {
  const protocol = socket instanceof TLSSocket ? 'HTTP/1.1 on TLS' : 'HTTP/1.1';
  idleSinceMs.delete(socket);
  response.once('finish', () => idleSinceMs.set(socket, clock.now()));
  if (!used.has(socket)) {
    socket.once('close', () => {
      const idleMs = clock.now() - (idleSinceMs.get(socket) ?? -Infinity);
      if (idleMs < DISCARDED_WITHIN_MS) void tellParent<PodNews>({ discard: protocol });
    });
  }
  noteUse(protocol, socket);
}

export function noteStream(session: Http2Session): void {
  noteUse(session.encrypted ? 'HTTP/2 on TLS' : 'HTTP/2', session);
}

function noteUse(protocol: Protocol, connection: object): void {
  void tellParent<PodNews>({ use: { protocol, isFirst: !used.has(connection) } });
  used.add(connection);
}
