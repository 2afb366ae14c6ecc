import { runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { settingsFor } from '../support/filters.js';
import { recordingServer } from '../support/servers.js';
import { useBrowser } from './support/browser.js';

const visit = useBrowser();

test('in a browser, a listed site can call the route and read its refusals, and another cannot', async () => {
  const [listed, other] = [await recordingServer(), await recordingServer()];
  const app = await recordingServer('', (_request, response) =>
    response.writeHead(200, { 'x-total': '7', 'access-control-allow-origin': '*' }).end('saved'),
  );
  const route = {
    access: { methods: ['PUT'] },
    cors: {
      origins: listed.url,
      methods: 'PUT',
      headers: 'apikey',
      exposeHeaders: 'X-Total',
      credentials: true,
    },
    auth: { apiKey: { file: tempFile('keys', 'site:right') } },
  };
  const { proxy } = await runSidecar(settingsFor(route, app));
  const call = async (site, apikey) =>
    (await visit(site.address)).page.evaluate(
      ([url, headers]) =>
        fetch(url, { method: 'PUT', headers, credentials: 'include' }).then(
          ({ status, headers: got }) => [status, got.get('x-total')],
          () => 'blocked',
        ),
      [`http://${proxy}/`, { apikey }],
    );

  expect(await call(listed, 'right')).toEqual([200, '7']);
  expect(await call(listed, 'wrong')).toEqual([403, null]);
  expect(await call(other, 'right')).toBe('blocked');
  expect(app.requests.map(({ method }) => method)).toEqual(['PUT']);
});

test('in a browser, a gRPC-Web client reads the status of a refusal', async () => {
  const site = await recordingServer();
  const cors = { origins: site.url, methods: 'POST', headers: 'Content-Type', credentials: true };
  const { proxy } = await runSidecar(settingsFor({ cors, maxBody: '1B' }, await recordingServer()));
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/grpc-web-text' },
    body: 'AAAAAAA=',
    credentials: 'include',
  };
  const { page } = await visit(site.address);
  const read = await page.evaluate(
    ([url, init]) =>
      fetch(url, init).then(({ headers }) => [
        headers.get('grpc-status'),
        headers.get('grpc-message'),
      ]),
    [`http://${proxy}/shop.Orders/Get`, request],
  );
  expect(read).toEqual(['8', expect.stringContaining('maxBody')]);
});
