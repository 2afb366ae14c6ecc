import { connect } from 'node:tls';
import { parseConfig } from '../../../src/config/load.js';
import { Memory } from '../../../src/support/memory.js';
import { Acceptor } from '../../../src/traffic/listen/acceptor.js';
import { authority } from '../../support/certificates.js';
import { testRuntime } from '../../support/runtime.js';
import { FREE } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

test('a TLS connection that is severed just as it ends is closed, and not left dangling', async () => {
  const ca = await authority();
  const { certFile: cert, keyFile: key } = await ca.issue();
  const { listeners, limits } = parseConfig({ listeners: [{ ...FREE, tls: { cert, key } }] });
  const connections = { open: 0, refusing: 0 };
  const served = gate();
  const handler = { serve: served.open };
  const runtime = testRuntime();
  const capacity = { limits, connections, memory: new Memory(runtime.clock) };
  const acceptor = new Acceptor(listeners[0], capacity, handler, runtime);
  const { host, port } = await acceptor.open('listen');
  const client = connect({ host, port, ca: ca.cert }).on('error', () => undefined);

  const socket = await served.opened;
  await new Promise((written) => socket.write('bye', written));
  socket.end();
  await new Promise((resolve) => process.nextTick(resolve));
  acceptor.severAll();
  await acceptor.drain();
  await eventually(() => expect(connections.open).toBe(0), 5000);
  client.destroy();
});
