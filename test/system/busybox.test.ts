import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rawClient, send } from '../support/clients.js';
import { runSidecar, start } from '../support/command.js';
import { tempFolder } from '../support/files.js';
import { deadAddress } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';

test("a CGI script of busybox's httpd, with its bare line feeds, is served and passes a check", async () => {
  const [root, address] = [tempFolder(), await deadAddress()];
  mkdirSync(join(root, 'cgi-bin'));
  const script = '#!/bin/sh\necho Content-Type: text/plain\necho\necho ok\n';
  writeFileSync(join(root, 'cgi-bin/up'), script, { mode: 0o755 });
  start(program('busybox'), ['httpd', '-f', '-p', address, '-h', root]);
  const client = await eventually(() => rawClient(address, 'GET /cgi-bin/up HTTP/1.0\r\n\r\n'));
  expect(await client.closed).toMatch(/text\/plain\n\nok/);

  const { proxy, probes } = await runSidecar({
    upstreams: { app: { servers: [address], load: false } },
    readiness: { checks: [`http://${address}/cgi-bin/up`], timeout: '20s' },
  });
  expect(await send(proxy, '/cgi-bin/up')).toMatchObject({ status: 200, body: 'ok\n' });
  expect((await send(probes, '/readyz')).status).toBe(200);
});
