import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { startDaemon } from './daemon.js';
import { loginTo, PASSWORD, USER } from './login.js';
import { program } from './programs.js';

/** The default user and `USER` have the same password. With a `certificate`, it speaks only TLS. */
export async function startRedis({ certificate, password = PASSWORD } = {}) {
  const port = await freePort();
  const settings = {
    bind: '127.0.0.1',
    port,
    dir: tempFolder(),
    save: '',
    requirepass: password,
    user: [USER, 'on', `>${PASSWORD}`, '+ping'],
    ...(certificate && {
      port: 0,
      'tls-port': port,
      'tls-cert-file': certificate.certFile,
      'tls-key-file': certificate.keyFile,
      'tls-auth-clients': 'no',
    }),
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value].flat());
  const daemon = await startDaemon(program('redis-server'), args, { ready: 'Ready to accept' });
  return { ...daemon, ...loginTo('redis', port) };
}
