import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'yaml';
import { startApiServer } from '../support/api-server.js';
import { onCleanup } from '../support/cleanup.js';
import { begin, http2Client, rawClient, send, send2 } from '../support/clients.js';
import { plimsoll, ROOT, runSidecar, start } from '../support/command.js';
import { tempFile, tempFolder } from '../support/files.js';
import { GRPC } from '../support/filters.js';
import { grpcServer, MESSAGE } from '../support/grpc.js';
import { mounted, trustDomain } from '../support/identities.js';
import { freePort } from '../support/ports.js';
import { deadAddress, httpServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { startDaemon } from './support/daemon.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

const ALERTS = join(ROOT, 'monitoring/alerts.yaml');
const DASHBOARD = JSON.parse(readFileSync(join(ROOT, 'monitoring/dashboard.json'), 'utf8'));

async function startDemo() {
  const { output } = plimsoll(['demo']);
  return eventually(() => /http:\/\/(\S+)\/metrics/.exec(output.stdout)[1]);
}

async function startSound() {
  const app = await httpServer((_request, response) => response.end());
  const { proxy, probes } = await runSidecar({
    upstreams: { orders: { servers: [app.address], load: false } },
  });
  return { probes, work: () => send(proxy) };
}

/** Nothing is wrong with it but that each of its gRPC calls ends with this status. */
async function startGrpc(status) {
  const { proxy, probes } = await runSidecar({
    upstreams: { orders: { servers: [(await grpcServer(status)).address] } },
  });
  const session = http2Client(proxy);
  return { probes, work: () => send2(session, GRPC, MESSAGE) };
}

/** On a signal, it takes enough of 1 GiB for the first level of pressure, at which traffic still passes. */
const BALLAST = `process.once('SIGWINCH', () => (globalThis.ballast = Buffer.alloc(480 << 20, 1)));`;

/** A sidecar with everything wrong that there is an alert for, and the traffic that the demo lacks. */
async function startFaulty() {
  const api = await startApiServer();
  api.forbidden.add('endpointslices');
  const silent = await httpServer(() => undefined);
  const identity = mounted(await (await trustDomain()).svid('a/b', { lastsMs: 3_600_000 }));
  const sidecar = await runSidecar(
    {
      identity: identity.files,
      listeners: [
        { listen: '127.0.0.1:0' },
        { listen: '127.0.0.1:0', protocol: 'tcp', upstream: 'raw' },
      ],
      upstreams: {
        forbidden: { service: 'orders' },
        dead: { servers: [await deadAddress(), await deadAddress()] },
        full: { servers: [silent.address], load: false, maxInFlight: 1, queue: { size: 0 } },
        raw: { servers: [await deadAddress()] },
      },
      readiness: { checks: [{ type: 'upstream', upstream: 'forbidden' }] },
      log: { access: true },
      limits: { memory: '1GiB' },
    },
    {
      env: {
        KUBECONFIG: api.kubeconfig,
        NODE_OPTIONS: `--require ${tempFile('ballast.cjs', BALLAST)}`,
      },
    },
  );
  const { child, file, proxy, listeners, probes, status } = sidecar;
  child.kill('SIGWINCH');
  identity.write({ key: '' });
  const restartNeeded = {
    ...JSON.parse(readFileSync(file, 'utf8')),
    probes: { listen: '127.0.0.2:0' },
  };
  writeFileSync(file, JSON.stringify(restartNeeded));
  await eventually(async () => expect((await status()).config.needsRestart).not.toEqual([]));
  writeFileSync(file, '{');

  child.stdout.pause();
  onCleanup(() => child.stdout.resume());
  begin(proxy, { headers: { host: 'full' } }).request.end();
  await eventually(() => expect(silent.connections()).toBe(1));

  // The long path soon fills the log's buffer.
  const ask = (host) => send(proxy, `/${'x'.repeat(60_000)}`, { headers: { host } });
  const work = async () => {
    // As a CPU limit would.
    child.kill('SIGSTOP');
    await sleep(400);
    child.kill('SIGCONT');
    await Promise.all(['forbidden', 'dead', 'full'].map(ask));
    // Its backend is dead, so the connection may be reset before it is seen to open.
    const { socket, closed } = await rawClient(listeners[1]).catch(() => ({}));
    await closed;
    socket?.destroy();
  };
  return { probes, work };
}

/** `targets` are addresses, by job. Gives a function that asks its HTTP API. */
async function startPrometheus(targets) {
  const config = {
    global: { scrape_interval: '250ms', evaluation_interval: '250ms' },
    rule_files: [ALERTS],
    scrape_configs: Object.entries(targets).map(([job_name, target]) => ({
      job_name,
      static_configs: [{ targets: [target] }],
    })),
  };
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [
    `--config.file=${tempFile('prometheus.yaml', JSON.stringify(config))}`,
    `--storage.tsdb.path=${tempFolder()}`,
    `--web.listen-address=${address}`,
  ];
  await startDaemon(program('prometheus'), flags, { ready: 'Server is ready' });
  return async (path, query = {}) => {
    const { body } = await send(address, `/api/v1/${path}?${new URLSearchParams(query)}`);
    const { error, data } = JSON.parse(body);
    if (error) throw new Error(`${JSON.stringify(query)}: ${error}`);
    return data;
  };
}

/** As Grafana would send it, with "All" chosen in each variable. */
const filledIn = (query) =>
  query.replaceAll('$__rate_interval', '1m').replace(/\$(job|instance|upstream)\b/g, '.*');

test('promtool finds no fault in the rules', async () => {
  expect(await run(program('promtool'), ['check', 'rules', ALERTS])).toContain('SUCCESS');
});

/** Has promtool give these series 400 more each minute, and compare what the queries yield after ten. */
async function expectOfPromtool(series, expectations) {
  const input_series = series.map((each) => ({ series: each, values: '0+400x10' }));
  const promql_expr_test = expectations.map(([expr, labels]) => ({
    expr: `(${expr}) * 0`,
    eval_time: '10m',
    exp_samples: labels.map((each) => ({ labels: each, value: 0 })),
  }));
  const tests = [{ interval: '1m', input_series, promql_expr_test }];
  const file = tempFile('test.yaml', JSON.stringify({ rule_files: [ALERTS], tests }));
  expect(await run(program('promtool'), ['test', 'rules', file])).toContain('SUCCESS');
}

const CRITICAL = 'ALERTS{alertstate="firing", severity="critical"}';

test('the critical alert fires for the gRPC statuses that blame the server, and for no other', async () => {
  const faults = ['UNKNOWN', 'DEADLINE_EXCEEDED', 'INTERNAL', 'UNAVAILABLE', 'DATA_LOSS'];
  const others =
    `OK CANCELLED INVALID_ARGUMENT NOT_FOUND ALREADY_EXISTS PERMISSION_DENIED RESOURCE_EXHAUSTED
    FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED UNAUTHENTICATED`.split(/\s+/);
  await expectOfPromtool(
    [...faults, ...others].flatMap((code) => [
      `plimsoll_requests_total{job="${code}", upstream="a", code="200"}`,
      `plimsoll_grpc_calls_total{job="${code}", upstream="a", grpc_code="${code}"}`,
    ]),
    [[`count by (job) (${CRITICAL})`, faults.map((code) => `{job="${code}"}`)]],
  );
});

test.each(['job', 'namespace', 'app', 'app_kubernetes_io_name'])(
  'apps on the same port that differ in the label %s are not merged',
  async (label) => {
    const of = (app) => `${label}="${app}", upstream="inbound:8080"`;
    const series = (app, code, grpcCode) => [
      `plimsoll_requests_total{${of(app)}, code="${code}"}`,
      `plimsoll_grpc_calls_total{${of(app)}, grpc_code="${grpcCode}"}`,
      `plimsoll_request_errors_total{${of(app)}, error="connection_refused"}`,
      `plimsoll_retries_total{${of(app)}}`,
      ...['1', '+Inf'].map(
        (le) => `plimsoll_request_duration_seconds_bucket{${of(app)}, le="${le}"}`,
      ),
    ];
    const queries = DASHBOARD.panels
      .flatMap(({ targets = [] }) =>
        targets.map(({ expr }) => filledIn(expr).replaceAll('[1m]', '[5m]')),
      )
      .filter((query) => /plimsoll_(requests_total|request_|retries|grpc)/.test(query));
    expect(queries).toHaveLength(7);
    await expectOfPromtool(
      ['cart', 'shop'].flatMap((app) => series(app, 502, 'UNAVAILABLE')),
      [CRITICAL, ...queries].map((query) => [
        `count by (${label}) (${query})`,
        [`{${label}="cart"}`, `{${label}="shop"}`],
      ]),
    );
  },
);

test('in a real Prometheus, each alert notices its fault and each panel has data', async () => {
  const [demo, sound, faulty] = [await startDemo(), await startSound(), await startFaulty()];
  const [internal, notFound] = [await startGrpc('13'), await startGrpc('5')];
  const ask = await startPrometheus({
    demo,
    sound: sound.probes,
    faulty: faulty.probes,
    internal: internal.probes,
    notFound: notFound.probes,
  });

  const names = parse(readFileSync(ALERTS, 'utf8')).groups[0].rules.map(({ alert }) => alert);
  const alerts = await eventually(async () => {
    await Promise.all([sound, faulty, internal, notFound].map(({ work }) => work()));
    const { alerts } = await ask('alerts');
    const raised = alerts.filter(({ labels }) => labels.job === 'faulty');
    expect(new Set(raised.map(({ labels }) => labels.alertname))).toEqual(new Set(names));
    expect(alerts.map(({ labels }) => labels)).toContainEqual(
      expect.objectContaining({ job: 'internal', severity: 'critical' }),
    );
    return alerts;
  }, 45_000);
  for (const { labels, annotations } of alerts) {
    // A busy machine can starve any process.
    if (labels.alertname !== 'PlimsollStarved')
      expect(['sound', 'notFound']).not.toContain(labels.job);
    expect(annotations.summary).toContain(labels.job);
  }

  const queries = DASHBOARD.panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));
  for (const query of queries.map(filledIn)) {
    await eventually(async () => {
      const { result } = await ask('query', { query });
      expect([query, result.some(({ value }) => value[1] !== 'NaN')]).toEqual([query, true]);
    });
  }
  for (const { query } of DASHBOARD.templating.list.filter(({ type }) => type === 'query')) {
    const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(filledIn(query));
    expect(await ask(`label/${label}/values`, { 'match[]': series })).not.toEqual([]);
  }
  await eventually(async () => {
    const { result } = await ask('query', { query: 'plimsoll_backend_load{job="demo"}' });
    expect(result).not.toEqual([]);
  });

  for (const probes of [demo, faulty.probes, internal.probes]) {
    const { child, exited } = start(program('promtool'), ['check', 'metrics']);
    child.stdin.end((await send(probes, '/metrics')).body);
    expect(await exited).toEqual({ code: 0, stdout: '', stderr: '' });
  }
}, 120_000);
