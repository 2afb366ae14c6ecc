import { randomBytes } from 'node:crypto';
import { parse } from 'yaml';
import { send } from '../support/clients.js';
import { runSidecar, start } from '../support/command.js';
import { BLOCKS } from '../support/docs.js';
import { deadAddress, recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { useBrowser } from './support/browser.js';
import { startProvider } from './support/oidc.js';
import { program } from './support/programs.js';

const visit = useBrowser();

/** The configuration of docs/reference/routes.md, with the real oauth2-proxy beside it. */
async function guardedApp(...flags) {
  const [provider, login] = [await startProvider(), await deadAddress()];
  const app = await recordingServer('', ({ url, headers }, response) =>
    response
      .writeHead(200, { 'content-type': 'text/html' })
      .end(
        `<link rel="icon" href="data:,">${headers['x-auth-request-email']} at ${url.replaceAll('&', '&amp;')}`,
      ),
  );
  start(program('oauth2-proxy'), [
    ...['--reverse-proxy', '--set-xauthrequest', `--http-address=${login}`, '--email-domain=*'],
    ...[
      '--provider=oidc',
      `--oidc-issuer-url=${provider.url}`,
      '--client-id=shop',
      '--client-secret=s',
    ],
    ...[`--cookie-secret=${randomBytes(16).toString('hex')}`, '--cookie-secure=false', ...flags],
  ]);
  await eventually(() => send(login, '/ping'));
  const { text } = BLOCKS.find(
    (block) => block.text.includes('signIn:') && block.place.includes('routes'),
  );
  const sidecar = await runSidecar(
    parse(
      text
        .replace(':7143', '127.0.0.1:0')
        .replace('127.0.0.1:8080', app.address)
        .replace('127.0.0.1:4180', login),
    ),
  );
  const [address] = sidecar.logs().find(({ msg }) => msg === 'started').inbound;
  return { address, provider, app };
}

test('a browser logs in, comes back to its page, and stays logged in through two renewals', async () => {
  const { address, provider } = await guardedApp('--cookie-refresh=3s');
  const { page, text } = await visit(`${address}/orders?a=1&b=2#`);
  await page.click('text=Log in');
  await page.waitForURL(/orders/);
  expect(await text()).toBe('user@shop.example at /orders?a=1&b=2');
  expect((await page.context().cookies()).length).toBeGreaterThan(1);

  while (provider.grants.length < 3) {
    await page.goto(`http://${address}/cart`);
    expect(await text()).toBe('user@shop.example at /cart');
  }
  expect(provider.grants).toEqual(['authorization_code', 'refresh_token', 'refresh_token']);
});

test('a client cannot claim the address that needs no login', async () => {
  const { address, app } = await guardedApp(
    '--trusted-ip=192.0.2.1',
    '--real-client-ip-header=X-Forwarded-For',
  );
  const headers = { 'x-forwarded-for': '192.0.2.1', 'x-auth-request-email': 'root' };
  expect((await send(address, '/', { headers })).status).toBe(302);
  expect(app.requests).toEqual([]);
});
