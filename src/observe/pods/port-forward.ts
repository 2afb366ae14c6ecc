// One GET to a pod's port, through the API server. The library's own port-forward has no time limit,
// and does not go by our credentials.
import { once } from 'node:events';
import { get, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { Duplex } from 'node:stream';
import WebSocket from 'ws';
import type { Credentials } from '../../fleet/discovery/kubernetes/credentials.js';

/** Each message begins with its channel. The first one on each channel then has the port, in two bytes. */
const PROTOCOL = 'v4.channel.k8s.io';
const [DATA, ERROR] = [0, 1];
const PORT_BYTES = 2;
const MAX_BYTES = 32 * 1024 * 1024;

export interface PodPort {
  readonly namespace: string;
  readonly name: string;
  readonly port: number;
}

export async function getThroughApiServer(
  credentials: Credentials,
  pod: PodPort,
  request: { readonly path: string; readonly headers: OutgoingHttpHeaders },
  signal: AbortSignal,
): Promise<{ status: number; body: string }> {
  const tunnel = await openTunnel(credentials, pod, signal);
  try {
    const asked = get({ ...request, host: 'localhost', createConnection: () => tunnel, signal });
    // Once the answer has begun, it reports errors itself.
    asked.on('error', () => undefined);
    const [response] = (await once(asked, 'response')) as [IncomingMessage];
    let body = '';
    for await (const text of response.setEncoding('utf8'))
      if ((body += text as string).length > MAX_BYTES) throw new Error('its answer is over 32 MiB');
    return { status: response.statusCode ?? 0, body };
  } finally {
    tunnel.destroy();
  }
}

async function openTunnel(
  credentials: Credentials,
  { namespace, name, port }: PodPort,
  signal: AbortSignal,
): Promise<Duplex> {
  const [space, pod] = [encodeURIComponent(namespace), encodeURIComponent(name)];
  const url = `${credentials.server}/api/v1/namespaces/${space}/pods/${pod}/portforward?ports=${port}`;
  const options = await credentials.optionsOf({ 'User-Agent': 'plimsoll' }, signal);
  const socket = new WebSocket(url, PROTOCOL, {
    ...(options as WebSocket.ClientOptions),
    maxPayload: MAX_BYTES,
  });
  const tunnel = new Duplex({
    read: () => undefined,
    // It is given out before it is open, so that its user hears every error. Writes wait until then.
    write(chunk: Buffer, _encoding, done) {
      const send = (): void => socket.send(Buffer.concat([Buffer.of(DATA), chunk]), done);
      if (socket.readyState === WebSocket.CONNECTING) socket.once('open', send);
      else send();
    },
    destroy(error, done) {
      socket.terminate();
      done(error);
    },
  });
  const begun = new Set<number | undefined>();
  socket
    .on('message', (message: Buffer) => {
      const [channel] = message;
      const data = message.subarray(begun.has(channel) ? 1 : 1 + PORT_BYTES);
      begun.add(channel);
      if (channel === DATA) tunnel.push(data);
      else if (channel === ERROR && data.length > 0) tunnel.destroy(kubeletError(data, port));
    })
    .on('unexpected-response', (_request, { statusCode }) => tunnel.destroy(refusal(statusCode)))
    .on('close', () => tunnel.push(null))
    .on('error', (error) => tunnel.destroy(error));
  return tunnel;
}

function refusal(status: number | undefined): Error {
  const hint = status === 403 ? '; this needs get and create on pods/portforward' : '';
  return new Error(`the API server answered ${status ?? 'nothing'}${hint}`);
}

function kubeletError(message: Buffer, port: number): Error {
  const text = message.toString('utf8', 0, 2000);
  return new Error(/refused/i.test(text) ? `nothing listens on its port ${port}` : text);
}
