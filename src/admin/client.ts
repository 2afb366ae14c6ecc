import { NO_FIELDS } from '../http/fields.js';
import { tcpAddress, type Address } from '../net/address.js';
import { Dialer } from '../net/dialer.js';
import { messageOf } from '../support/errors.js';
import type { Runtime } from '../support/runtime.js';
import { ask } from '../transport/ask.js';
import { NodeTransport } from '../transport/node-transport.js';
import type { Status } from './status.js';

const MAX_STATUS_BYTES = 64 * 1024 * 1024;
const CONNECT_TIMEOUT_MS = 5000;

/** Asks the sidecar that listens on `admin` for its upstreams, without making it run its checks. */
export async function fetchUpstreams(
  admin: Address,
  signal: AbortSignal,
  runtime: Runtime,
): Promise<Status['upstreams']> {
  const body = await call(admin, 'GET', '/api/upstreams', signal, runtime);
  return JSON.parse(body) as Status['upstreams'];
}

/** Tells the sidecar that listens on `admin` that its pod is about to stop. */
export async function announceStop(
  admin: Address,
  signal: AbortSignal,
  runtime: Runtime,
): Promise<void> {
  await call(admin, 'PUT', '/api/prestop', signal, runtime);
}

async function call(
  admin: Address,
  method: string,
  target: string,
  signal: AbortSignal,
  runtime: Runtime,
): Promise<string> {
  const everyAddress = ['', '0.0.0.0', '::'].includes(admin.host);
  const address = everyAddress ? tcpAddress('127.0.0.1', admin.port) : admin;
  const transport = new NodeTransport(
    address,
    new Dialer({ timeoutMs: CONNECT_TIMEOUT_MS }, runtime),
  );
  try {
    const request = { method, target, fields: NO_FIELDS };
    const { status, body } = await ask(transport, request, MAX_STATUS_BYTES, signal);
    if (status !== 200) throw new Error(`it returned ${status}`);
    return body.toString();
  } catch (error) {
    throw new Error(`cannot ask the sidecar at ${address.text}: ${messageOf(error)}`, {
      cause: error,
    });
  } finally {
    transport.close();
  }
}
