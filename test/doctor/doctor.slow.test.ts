import { createServer } from 'node:https';
import { endpointSlice, startApiServer } from '../support/api-server.js';
import { authority } from '../support/certificates.js';
import { plimsoll } from '../support/command.js';
import { dnsServer } from '../support/dns-server.js';
import { tempFile } from '../support/files.js';
import { skippingClock } from '../support/filters.js';
import { grpcServer } from '../support/grpc.js';
import { deadAddress, http2Server, recordingServer, serve } from '../support/servers.js';
import { startSidecar } from '../support/sidecar.js';

async function doctor(settings, env = {}) {
  const file = tempFile(
    'a.json',
    JSON.stringify({ admin: { listen: '127.0.0.1:0' }, ...settings }),
  );
  const { code, stdout, stderr } = await plimsoll(['doctor', '-c', file], { env }).exited;
  const lines = stdout.split('\n');
  expect(stderr).toBe('');
  for (const [index, line] of lines.entries())
    if (line.startsWith('FAIL')) expect(lines[index + 1]).toMatch(/^ +To mend it: \S/);
  const marked = (mark) =>
    lines.filter((line) => line.startsWith(mark)).map((line) => line.slice(6));
  return { code, oks: marked('ok'), warnings: marked('warn'), failures: marked('FAIL'), stdout };
}

const like = (...texts) => texts.map((text) => expect.stringMatching(text));
const PATIENT = { load: { timeout: '5s', interval: '5s' }, timeouts: { connect: '5s' } };

async function cluster() {
  const [api, pod] = [await startApiServer(), await recordingServer('0.5')];
  api.apply(
    endpointSlice({
      service: 'orders',
      ports: [{ port: pod.port }],
      endpoints: [{ address: '127.0.0.1' }],
    }),
  );
  return { api, pod, env: { KUBECONFIG: api.kubeconfig } };
}

test('all is well', async () => {
  const { pod, env } = await cluster();
  const upstreams = { orders: { service: 'orders', check: { path: '/' }, ...PATIENT } };
  const found = await doctor(
    { upstreams, readiness: { target: pod.url, checks: ['/'], timeout: '5s' } },
    env,
  );
  expect(found).toMatchObject({ code: 0, warnings: [], failures: [] });
  expect(found.oks).toEqual(
    like(
      'valid',
      'credentials',
      'may list',
      'may watch',
      '1 backend',
      '1 of 1',
      'check passes',
      'report their load',
      'the app',
      'returned 200',
    ),
  );
});

test('a gRPC server needs no protocol, and any other server of HTTP/2 does', async () => {
  const other = await http2Server((stream) =>
    stream.respond({ ':status': 404 }, { endStream: true }),
  );
  const over = ({ address }) => ({ servers: [address], ...PATIENT, load: false });
  const { failures } = await doctor({
    upstreams: { rpc: over(await grpcServer()), other: over(other) },
  });
  expect(failures).toEqual(like('upstream other: .* does not answer HTTP'));
});

test("it gives the running sidecar's warnings, and needs none to be running", async () => {
  const clock = skippingClock();
  const upstreams = { orders: { servers: [(await recordingServer('0.5')).address], ...PATIENT } };
  const { admin, sidecar } = await startSidecar({ upstreams }, { clock });
  const settings = { upstreams, admin: { listen: admin } };
  clock.skip(61_000);
  const found = await doctor(settings);
  expect(found).toMatchObject({
    code: 0,
    warnings: like('upstream orders: it has had no request'),
  });
  expect(found.stdout).toMatch(/no request.*\n +To mend it: .*listener/);
  await sidecar.close();
  expect(await doctor(settings)).toMatchObject({ code: 0, warnings: [] });
});

test('a missing permission, Service, port and credentials are each named', async () => {
  const { api, env } = await cluster();
  const services = (...names) => ({
    upstreams: Object.fromEntries(names.map((service, i) => [`u${i}`, { service }])),
  });
  expect((await doctor(services('none', 'orders:other'), env)).failures).toEqual(
    like('u0: nothing lists', 'u1: .*port'),
  );
  api.forbidden.add('endpointslices');
  const forbidden = await doctor(services('orders'), env);
  expect([forbidden.code, forbidden.failures]).toEqual([
    1,
    like('may not list endpointslices', 'may not watch', 'forbidden'),
  ]);
  expect(forbidden.stdout).toContain('To mend it: bind a Role');
  expect((await doctor(services('orders'))).failures).toEqual(like('needs Kubernetes credentials'));
});

test('so are a dead app, backend and fallback, a name that does not resolve, and a check that fails', async () => {
  const [dead, silent] = [
    await deadAddress(),
    await recordingServer('', (_, response) => response.writeHead(404).end()),
  ];
  const dns = await dnsServer();
  const { failures, warnings } = await doctor({
    resolver: { servers: [dns.address], search: [] },
    inbound: [{ listen: ':1', app: dead }],
    upstreams: {
      a: { servers: [silent.address], fallback: dead, ...PATIENT },
      b: { dns: 'none.example:1' },
    },
    readiness: {
      timeout: '5s',
      checks: [silent.url, { type: 'tcp', address: dead, optional: true }],
    },
  });
  expect(failures).toEqual(
    like('a: cannot connect to the fallback', 'b: ', 'inbound\\[0].app.*refused', 'returned 404'),
  );
  expect(warnings).toEqual(like('no load report .*returned 404', 'check tcp'));
});

test('a certificate that has expired fails, and one that soon will is a warning', async () => {
  const ca = await authority();
  const [old, ending] = [await ca.issue({ days: -1 }), await ca.issue({ days: 3 })];
  const { address } = await serve(createServer(ending, (_, response) => response.end()));
  const upstream = (tls) => ({ servers: [address], tls, load: false, timeouts: PATIENT.timeouts });
  const { failures, warnings } = await doctor({
    listeners: [{ tls: { cert: old.certFile, key: old.keyFile } }],
    upstreams: { trusted: upstream({ ca: ca.certFile }), other: upstream(true) },
  });
  expect(failures).toEqual(like('tls.crt expired on', 'other: cannot connect .*TLS certificate'));
  expect(warnings).toEqual(like(`certificate of ${address} expires on .*in 2 days`));
});

test('a variable or a file that is missing is a failure too', async () => {
  const { code, failures } = await doctor({ admin: { token: '${TOKEN}' } });
  expect([code, failures]).toEqual([1, like('TOKEN is not set')]);
});

test('a port that takes connections, but speaks another protocol or hangs, is a failure', async () => {
  const over = ({ address }, more = {}) => ({ servers: [address], ...PATIENT, ...more });
  const { failures, warnings, stdout } = await doctor({
    upstreams: {
      a: over(await serve(createServer({}))),
      b: over(await recordingServer(), { protocol: 'http2' }),
      c: over(await recordingServer('', () => undefined), { load: false }),
    },
  });
  expect(failures).toEqual(
    like(/a: .* does not answer HTTP/, /b: .* does not speak HTTP\/2/, /c: .* no answer/),
  );
  expect([warnings, stdout]).toEqual([[], expect.stringContaining('make tls and protocol fit')]);
});

test('a collector that takes no spans is a warning', async () => {
  const { url } = await recordingServer('', (_, response) => response.writeHead(404).end());
  const { code, warnings } = await doctor({ tracing: { endpoint: url } });
  expect([code, warnings]).toEqual([0, like(/collector .* returned 404/)]);
});
