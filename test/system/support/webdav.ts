import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../../support/clients.js';
import { start } from '../../support/command.js';
import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { eventually } from '../../support/wait.js';
import { program } from './programs.js';

const MODULES = ['mpm_event', 'authz_core', 'dav', 'dav_fs'];

/** Runs Apache's mod_dav on an empty folder. */
export async function startWebDav() {
  const address = `127.0.0.1:${await freePort()}`;
  const root = tempFolder();
  mkdirSync(join(root, 'files'));
  // Started by root, Apache becomes another user.
  for (const folder of [root, join(root, 'files')]) chmodSync(folder, 0o777);
  writeFileSync(join(root, 'httpd.conf'), configuration(address, root));

  // With -X there is no worker to outlive the test.
  const apache = start(program('apache2'), ['-X', '-d', root, '-f', 'httpd.conf']);
  await eventually(() =>
    send(address).catch((cause) => {
      throw new Error(`Apache has not started: ${apache.output.stderr}`, { cause });
    }),
  );
  return { address, url: `http://${address}` };
}

function configuration(address, root) {
  const load = (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`;
  return `
    ${MODULES.map(load).join('\n')}
    ServerName localhost
    Listen ${address}
    User www-data
    Group www-data
    DefaultRuntimeDir .
    PidFile httpd.pid
    ErrorLog error.log
    DocumentRoot files
    DavLockDB locks
    <Directory "${root}/files">
      Dav On
    </Directory>
  `;
}
