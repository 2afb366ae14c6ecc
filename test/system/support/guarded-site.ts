import { tempFile } from '../../support/files.js';
import { freeze } from './freeze.js';
import { PASSWORD, USER } from './login.js';
import { startNginx } from './nginx.js';

export const basicToken = (password) => Buffer.from(`${USER}:${password}`).toString('base64');

/** nginx with a page behind a password, which can be stopped, launched again and frozen. */
export async function startGuardedSite() {
  const users = tempFile('users', `${USER}:{PLAIN}${PASSWORD}\n`);
  const directives = `auth_basic shop; auth_basic_user_file "${users}";`;
  const files = { healthz: 'well' };
  let nginx = await startNginx(directives, { files });
  const { address, port } = nginx;
  return {
    address,
    check: (password = PASSWORD) => ({
      address,
      path: '/healthz',
      headers: { Authorization: `Basic ${basicToken(password)}` },
    }),
    launch: async () => (nginx = await startNginx(directives, { files, port })),
    stop: () => nginx.stop(),
    freeze: () => freeze(nginx.pid),
  };
}
