import { writeFileSync } from 'node:fs';
import { tempFile } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { startDaemon } from './daemon.js';
import { program } from './programs.js';

/** A DNS server for `.test` alone, with these lines of configuration. It asks no other server. */
export async function startDnsmasq(lines) {
  const port = await freePort();
  const file = tempFile('dnsmasq.conf', lines.join('\n'));
  const daemon = await startDaemon(
    program('dnsmasq'),
    [
      ...['--no-daemon', '--no-resolv', '--no-hosts', '--local=/test/', `--conf-file=${file}`],
      ...['--bind-interfaces', '--listen-address=127.0.0.1', `--port=${port}`],
    ],
    { ready: 'started, version' },
  );

  async function change(next) {
    await daemon.stop();
    writeFileSync(file, next.join('\n'));
    await daemon.launch();
  }

  return { ...daemon, change, address: `127.0.0.1:${port}` };
}
