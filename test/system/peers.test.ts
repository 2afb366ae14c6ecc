import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { hostAndPort, send, tally } from '../support/clients.js';
import { onCleanup } from '../support/cleanup.js';
import { ROOT, runSidecar, start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { httpServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';

const FREE = '127.0.0.1:0';
const DOCS = readFileSync(join(ROOT, 'docs/reference/balancing.md'), 'utf8');

/** An app behind the built sidecar, which can be loaded by requests that no balancer sees. */
async function pod(name) {
  const app = await httpServer(({ url }, response) =>
    url === '/work' ? setTimeout(() => response.end(), 250) : response.end(name),
  );
  const { logs } = await runSidecar({
    inbound: [{ listen: FREE, app: app.address }],
    report: { haproxyListen: FREE },
  });
  const { inbound, haproxy } = logs().find(({ msg }) => msg === 'started');
  let loaded = false;
  const unload = () => (loaded = false);
  onCleanup(unload);
  // Requests that never end would soon be taken for long polls, which are no load.
  const work = async () => {
    while (loaded) await send(inbound[0], '/work').catch(unload);
  };
  return {
    port: hostAndPort(inbound[0]).port,
    agentPort: hostAndPort(haproxy).port,
    load() {
      loaded = true;
      for (let i = 0; i < 20; i++) void work();
    },
    unload,
  };
}

/** Each runs the example of the docs, with its addresses replaced. */
const PEERS = {
  HAProxy(port, pods) {
    const backend = /```haproxy\n(.*?)```/s
      .exec(DOCS)[1]
      .replace(
        /192\.0\.2\.(\d):7143 agent-port 7145/g,
        (_, n) => `127.0.0.1:${pods[n - 1].port} agent-port ${pods[n - 1].agentPort}`,
      );
    const front = `defaults\n mode http\n timeout connect 30s\n timeout client 30s\n timeout server 30s\nfrontend front\n bind 127.0.0.1:${port}\n default_backend orders\n`;
    return ['haproxy', ['-db', '-f'], 'haproxy.cfg', front + backend];
  },
  Envoy(port, pods) {
    const bootstrap = /# Envoy's bootstrap\n(.*?)```/s
      .exec(DOCS)[1]
      .replace('10000', port)
      .replace(
        /192\.0\.2\.(\d), port_value: 7143/g,
        (_, n) => `127.0.0.1, port_value: ${pods[n - 1].port}`,
      );
    return [
      'envoy',
      ['--concurrency', '1', '--disable-hot-restart', '-l', 'error', '-c'],
      'envoy.yaml',
      bootstrap,
    ];
  },
};

test.each(Object.keys(PEERS))(
  "real %s shifts traffic on Plimsoll's reports, and back",
  async (peer) => {
    const [a, b, port] = [await pod('a'), await pod('b'), await freePort()];
    const [name, args, file, config] = PEERS[peer](port, [a, b]);
    expect(config).not.toContain('192.0.2.');
    start(program(name), [...args, tempFile(file, config)]);
    const goesTo = (winner) =>
      eventually(
        async () =>
          expect((await tally(`127.0.0.1:${port}`, 100))[winner]).toBeGreaterThanOrEqual(85),
        25_000,
      );

    a.load();
    await goesTo('b');
    a.unload();
    b.load();
    await goesTo('a');
  },
);
