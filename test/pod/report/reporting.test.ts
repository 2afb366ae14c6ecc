import { gzipSync } from 'node:zlib';
import { rawClient, send } from '../../support/clients.js';
import { plimsoll } from '../../support/command.js';
import { tempFile } from '../../support/files.js';
import { FakeClock } from '../../support/runtime.js';
import { deadAddress, httpServer, recordingServer } from '../../support/servers.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

async function gauged(settings = {}, options?) {
  const app = { jobs: '3', status: 200 };
  const { url, address } = await httpServer((request, response) =>
    request.url === '/metrics'
      ? response.end(`jobs ${app.jobs}\n`)
      : response.writeHead(app.status).end(),
  );
  const report = {
    gauge: { url: `${url}/metrics`, name: 'jobs' },
    rateLimit: 1e6,
    haproxyListen: FREE.listen,
  };
  const readiness = { target: url, checks: ['/'], cache: '0s' };
  return {
    app,
    ...(await startSidecar(
      {
        report,
        readiness,
        inbound: [{ ...FREE, app: address }],
        ...settings,
      },
      options,
    )),
  };
}

test('with no true signal, the probes port answers 404', async () => {
  expect((await send((await startSidecar({})).probes, '/load_average/')).status).toBe(404);
});

test('a gauge is served on the probes port and by inbound, and is 503 while it cannot be read', async () => {
  const { app, probes, inbound } = await gauged();
  for (const address of [probes, ...inbound]) {
    await eventually(async () => expect((await send(address, '/load_average/')).body).toBe('3\n'));
  }
  app.jobs = 'NaN';
  await eventually(async () => expect((await send(probes, '/load_average/')).status).toBe(503));
});

test("a gauge's URL may have a login, and its page may be compressed", async () => {
  const app = await recordingServer('', (_request, response) =>
    response.writeHead(200, { 'Content-Encoding': 'gzip' }).end(gzipSync('jobs 3\n')),
  );
  const gauge = { url: `http://me:hunter%402@${app.address}/metrics`, name: 'jobs' };
  const { probes } = await startSidecar({ report: { gauge, rateLimit: 1e6 } });
  await eventually(async () => expect((await send(probes, '/load_average/')).body).toBe('3\n'));
  expect(app.requests[0].headers.authorization).toBe(`Basic ${btoa('me:hunter@2')}`);
});

test("HAProxy's agent port gives a weight, says down and up, and drains by 0%", async () => {
  const { app, haproxy, sidecar } = await gauged({ shutdown: { delay: '1s' } });
  const says = (line) =>
    eventually(async () => expect(await (await rawClient(haproxy)).closed).toBe(line));
  await says('up 25%\n');
  app.status = 500;
  await says('down #not ready\n');
  Object.assign(app, { status: 200, jobs: '9999' });
  await says('up 1%\n');
  const stopped = sidecar.stop();
  await says('0%\n');
  await stopped;
});

test('an answer carries no old reading', async () => {
  const clock = new FakeClock();
  const { app, inbound } = await gauged({}, { clock });
  const report = async () =>
    (await send(inbound[0], '/', { headers: { 'endpoint-load-metrics-format': 'text' } })).headers[
      'endpoint-load-metrics'
    ];
  await eventually(async () => expect(await report()).toContain('application_utilization=3,'));
  app.jobs = '50';
  clock.tick(5000);
  expect((await report()) ?? '').not.toContain('application_utilization=3,');
  await eventually(async () => expect(await report()).toContain('application_utilization=50,'));
});

test('to HAProxy, an app that refuses connections is down, and not idle', async () => {
  const { haproxy } = await startSidecar({
    inbound: [{ ...FREE, app: await deadAddress() }],
    report: { haproxyListen: FREE.listen },
  });
  await eventually(async () =>
    expect(await (await rawClient(haproxy)).closed).toBe('down #not ready\n'),
  );
});

describe('plimsoll agent', () => {
  async function agent(args, env = {}) {
    const run = plimsoll(
      ['agent', '--listen', FREE.listen, '--report-rate-limit', '1000', ...args],
      { env },
    );
    const { listen } = await eventually(() =>
      JSON.parse(/^.*"started".*$/m.exec(run.output.stdout)[0]),
    );
    return { ...run, poll: () => send(listen, '/load_average/') };
  }

  test("serves the host's load as a bare number, and stops cleanly", async () => {
    const { poll, child, exited } = await agent([]);
    expect(await poll()).toMatchObject({
      status: 200,
      body: expect.stringMatching(/^\d+(\.\d+)?\n$/),
      headers: { 'cache-control': 'max-age=1' },
    });
    child.kill('SIGTERM');
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
  });

  test("in a pod, does not pass the node's load off as its own", async () => {
    expect((await (await agent([], { KUBERNETES_SERVICE_HOST: '192.0.2.1' })).poll()).status).toBe(
      404,
    );
  });

  (process.platform === 'linux' ? test : test.skip)(
    "counts real connections to the app's port",
    async () => {
      const app = await recordingServer();
      const { poll } = await agent(['--report-source', 'sockets'], {
        PLIMSOLL_CONFIG: tempFile('a.yaml', `report: { ports: ${app.port} }`),
      });
      await Promise.all([1, 2, 3].map(() => rawClient(app.address)));
      await eventually(async () => expect((await poll()).body).toBe('3\n'));
    },
  );
});
