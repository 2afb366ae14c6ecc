import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { onCleanup } from '../../support/cleanup.js';
import { send } from '../../support/clients.js';
import { start } from '../../support/command.js';
import { tempFolder } from '../../support/files.js';
import { recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const socketFile = () => join(tempFolder(), 'app.sock');
const sendTo = (socketPath) => send('localhost:80', '/', { socketPath });
const listeningOn = async (path, protocol = 'http') =>
  proxyTo(await recordingServer(), {}, { listeners: [{ listen: `unix:${path}`, protocol }] });

test('a backend on a Unix socket gets requests, checks and polls', async () => {
  const path = socketFile();
  const server = createServer((_, response) => response.end('7'));
  await once(server.listen(path), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const servers = [`unix:${socketFile()}`, `unix:${path}`];
  const { proxy, backends } = await proxyTo(servers, { load: true, check: { path: '/' } });
  expect((await send(proxy)).body).toBe('7');
  expect((await send(proxy, '/', { method: 'POST', body: 'x'.repeat(1e5) })).body).toBe('7');
  await eventually(async () =>
    expect(await backends()).toMatchObject([{ state: 'unhealthy' }, { state: 'healthy', load: 7 }]),
  );
});

test.each(['http', 'tcp'])('a %s listener serves on one, and removes it', async (protocol) => {
  const path = socketFile();
  const { sidecar } = await listeningOn(path, protocol);
  expect((await sendTo(path)).body).toBe('ok');
  await sidecar.close();
  expect(existsSync(path)).toBe(false);
});

test('a socket that a killed process left behind is replaced', async () => {
  const path = socketFile();
  const script = `net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`;
  await start(process.execPath, ['-e', script, path]).exited;
  expect(existsSync(path)).toBe(true);
  await listeningOn(path);
  expect((await sendTo(path)).body).toBe('ok');
});

test('a socket in use, or a file of another kind, is left alone', async () => {
  const [used, plain] = [socketFile(), socketFile()];
  await listeningOn(used);
  writeFileSync(plain, 'precious');
  for (const path of [used, plain]) await expect(listeningOn(path)).rejects.toThrow(path);
  expect((await sendTo(used)).body).toBe('ok');
  expect(readFileSync(plain, 'utf8')).toBe('precious');
});
