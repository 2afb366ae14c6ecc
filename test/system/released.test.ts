// Sidecars of the last release and of this tree call each other, as they do in a rolling upgrade.
import { spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { begin, send } from '../support/clients.js';
import { ROOT, runSidecar } from '../support/command.js';
import { tempFolder } from '../support/files.js';
import { recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { run } from './support/run.js';

const RELEASED = '6f6fb82';
const FREE = { listen: '127.0.0.1:0' };

// A shallow clone does not have it.
const hasRelease = spawnSync('git', ['-C', ROOT, 'cat-file', '-e', RELEASED]).status === 0;

jest.setTimeout(180_000);

async function buildRelease() {
  const folder = tempFolder();
  await run('sh', ['-c', `git -c safe.directory='*' -C "$0" archive ${RELEASED} | tar -x`, ROOT], {
    cwd: folder,
  });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await run(process.execPath, ['scripts/build.js'], { cwd: folder });
  return join(folder, 'dist/plimsoll.js');
}

async function pod(name, command, entry = {}) {
  const held = [];
  const app = await recordingServer(name, ({ url }, response) =>
    url === '/held' ? held.push(response) : response.end(name),
  );
  const sidecar = await runSidecar(
    { inbound: [{ ...FREE, app: app.address, ...entry }] },
    { command },
  );
  const [address] = sidecar.logs().find(({ msg }) => msg === 'started').inbound;
  return { ...sidecar, app, address, held };
}

(hasRelease ? test : test.skip)('old and new sidecars call each other', async () => {
  const old = await buildRelease();
  const [oldPod, newPod] = [await pod('old', old), await pod('new', undefined, { maxInFlight: 1 })];
  const orders = {
    servers: [oldPod.address, newPod.address],
    policy: 'round-robin',
    load: { timeout: '30s' },
  };
  const [oldCaller, newCaller] = await Promise.all(
    [old, undefined].map((command) => runSidecar({ upstreams: { orders } }, { command })),
  );
  const post = async ({ proxy }) => (await send(proxy, '/', { method: 'POST', body: 'x' })).body;
  const newPodNow = async () => (await newPod.status()).inbound[0];

  for (const caller of [oldCaller, newCaller]) {
    expect([await post(caller), await post(caller)].sort()).toEqual(['new', 'old']);
    const { backends, ignoredReports } = (await caller.status()).upstreams[0];
    expect([ignoredReports, ...backends.map(({ load }) => load)]).toEqual([0, 0, 0]);
  }

  // A new caller's requests leave a new pod that is full. An old caller's wait there.
  begin(newPod.address, { path: '/held' }).request.end();
  await eventually(() => expect(newPod.held).toHaveLength(1));
  expect([await post(newCaller), await post(newCaller)]).toEqual(['old', 'old']);
  const { declines } = await newPodNow();
  expect(declines).toBeGreaterThan(0);

  const answers = Promise.all([post(oldCaller), post(oldCaller)]);
  await eventually(async () => expect(await newPodNow()).toMatchObject({ waiting: 1, declines }));
  newPod.held[0].end();
  expect((await answers).sort()).toEqual(['new', 'old']);

  const requests = [...oldPod.app.requests, ...newPod.app.requests];
  expect(requests.filter(({ method }) => method === 'POST')).toHaveLength(8);
  expect(requests.filter(({ headers }) => 'plimsoll-accept-wait' in headers)).toEqual([]);
});
