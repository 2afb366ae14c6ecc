import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { startDaemon } from './daemon.js';
import { loginTo, PASSWORD, USER } from './login.js';
import { OWNER } from './postgres.js';
import { program } from './programs.js';

/** A pooler of transactions in front of a PostgreSQL. With a `certificate`, it requires TLS. */
export async function startPgbouncer(postgres, { certificate } = {}) {
  const [port, folder] = [await freePort(), tempFolder()];
  chmodSync(folder, 0o755);
  const write = (name, content) => writeFileSync(join(folder, name), content, { mode: 0o644 });
  const tls = certificate
    ? ['client_tls_sslmode=require', 'client_tls_cert_file=tls.crt', 'client_tls_key_file=tls.key']
    : [];
  write('tls.crt', certificate?.cert ?? '');
  write('tls.key', certificate?.key ?? '');
  write('users', `"${USER}" "${PASSWORD}"\n`);
  write(
    'pgbouncer.ini',
    [
      ...['[databases]', `* = host=127.0.0.1 port=${postgres.port}`],
      ...['[pgbouncer]', 'listen_addr=127.0.0.1', `listen_port=${port}`, 'unix_socket_dir='],
      ...['auth_type=scram-sha-256', 'auth_file=users', 'pool_mode=transaction', ...tls, ''],
    ].join('\n'),
  );
  const options = { ready: 'process up', cwd: folder, ...OWNER };
  await startDaemon(program('pgbouncer'), ['pgbouncer.ini'], options);
  return loginTo('postgres', port, 'shop');
}
