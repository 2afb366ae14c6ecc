import { join } from 'node:path';
import { freePort } from '../../support/ports.js';
import { startDaemon } from './daemon.js';

const SCRIPT = join(__dirname, 'scripts/grpc-health.js');

/** A health server in a process of its own. `shop.Orders` is serving, and `shop.Refunds` is not. */
export async function startGrpcHealth() {
  const address = `127.0.0.1:${await freePort()}`;
  const daemon = await startDaemon(process.execPath, [SCRIPT, address], { ready: 'listening' });
  return { ...daemon, address, check: (service?) => ({ type: 'grpc', address, service }) };
}
