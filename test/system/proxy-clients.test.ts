// Real clients that follow http_proxy, on their way to upstreams and past them.
import { createServer } from 'node:https';
import { authority } from '../support/certificates.js';
import { runSidecar, ROOT } from '../support/command.js';
import { dnsServer } from '../support/dns-server.js';
import { recordingServer, serve } from '../support/servers.js';
import { clusterWith } from '../support/services.js';
import { startGrpcServer } from './support/grpc.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

let env;
beforeEach(async () => {
  const cluster = await clusterWith({ multi: { http: 80, admin: 9090 } });
  const dns = await dnsServer({ 'far.example': ['127.0.0.1'] });
  const settings = {
    listeners: [{ listen: '127.0.0.1:0', unknownHosts: 'direct' }],
    upstreams: { multi: { service: 'multi:http' }, admin: { service: 'multi:admin' } },
    resolver: { servers: dns.address, resolvConf: '/none', hosts: '/none' },
  };
  env = { http_proxy: `http://${(await runSidecar(settings, { env: cluster.env })).proxy}` };
});

const PYTHON = 'import requests, sys; print(requests.get(sys.argv[1]).text, end="")';

test.each([
  ['curl', (url) => run(program('curl'), ['--silent', '--globoff', url], { env })],
  ['curl in a tunnel', (url) => run(program('curl'), ['-sgp', url], { env })],
  ["Python's requests", (url) => run('/usr/bin/python3', ['-c', PYTHON, url], { env })],
])('%s reaches each port, and hosts that are no upstream', async (_, get) => {
  const far = await recordingServer('far');
  const answers = {
    'multi.default.svc.cluster.local.': 'multi:http',
    'multi:80': 'multi:http',
    'MULTI.default:9090': 'multi:admin',
    [`far.example.:${far.port}`]: 'far',
    [far.address]: 'far',
    [`[::ffff:127.0.0.1]:${far.port}`]: 'far',
  };
  for (const [host, answer] of Object.entries(answers))
    expect([host, await get(`http://${host}/`)]).toEqual([host, answer]);
  expect(far.requests.filter(({ headers }) => 'x-forwarded-for' in headers)).toEqual([]);
});

test('curl speaks its own TLS through a tunnel', async () => {
  const ca = await authority();
  const { cert, key } = await ca.issue();
  const { address } = await serve(
    createServer({ cert, key }, (_, response) => response.end('far')),
  );
  const args = ['--silent', '--proxy', env.http_proxy, '--cacert', ca.certFile];
  expect(await run(program('curl'), [...args, `https://${address}/`])).toBe('far');
});

test('grpc-js, which tunnels by http_proxy, reaches a server that is no upstream', async () => {
  const { address } = await startGrpcServer({ unary: (_, answer) => answer(null, 'far') });
  const script = `const { Client, credentials } = require('@grpc/grpc-js');
    const client = new Client(process.argv[1], credentials.createInsecure());
    client.makeUnaryRequest('/shop.Orders/Unary', Buffer.from, String, 'a', (error, answer) => {
      process.stdout.write(answer ?? error.message);
      client.close();
    });`;
  const target = address.replace('127.0.0.1', 'far.example');
  expect(await run(process.execPath, ['-e', script, target], { env, cwd: ROOT })).toBe('far');
});
