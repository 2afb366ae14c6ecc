import { parseConfig } from '../../src/config/load.js';
import { followDns } from '../../src/fleet/discovery/dns/index.js';
import { tcpAddress } from '../../src/wire/net/address.js';
import { send, tally } from '../support/clients.js';
import { runSidecar } from '../support/command.js';
import { dnsServer, SILENT } from '../support/dns-server.js';
import { tempFile } from '../support/files.js';
import { testRuntime } from '../support/runtime.js';
import { recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { startDnsmasq } from './support/dnsmasq.js';

const record = (name, ip, ttl = 0) => `host-record=${name},${ip},${ttl}`;

async function follow(dnsmasq, upstream, { resolvConf = '', ...resolver } = {}) {
  const sidecar = await runSidecar({
    upstreams: { search: { policy: 'round-robin', ...upstream } },
    resolver: {
      servers: dnsmasq.address,
      resolvConf: tempFile('resolv.conf', resolvConf),
      hosts: tempFile('hosts', ''),
      minTtl: '50ms',
      ...resolver,
    },
  });
  const upstreamNow = async () => (await sidecar.status()).upstreams[0];
  const becomes = (addresses) =>
    eventually(async () =>
      expect((await upstreamNow()).backends.map(({ address }) => address).sort()).toEqual(
        addresses,
      ),
    );
  return { ...sidecar, upstreamNow, becomes };
}

it('follows A and AAAA records as they change', async () => {
  const dnsmasq = await startDnsmasq([record('app.test', '127.0.0.2'), record('app.test', '::1')]);
  const { becomes } = await follow(dnsmasq, { dns: 'app.test:9200' });
  await becomes(['127.0.0.2:9200', '[::1]:9200']);
  await dnsmasq.change([record('app.test', '127.0.0.2'), record('app.test', '127.0.0.3')]);
  await becomes(['127.0.0.2:9200', '127.0.0.3:9200']);
});

it('asks again by the TTL of each name', async () => {
  const records = (ip) => [record('brief.test', ip, 1), record('lasting.test', ip, 3600)];
  const dnsmasq = await startDnsmasq(records('127.0.0.2'));
  const upstream = { servers: ['brief.test:1', 'lasting.test:2'], load: false };
  const { becomes } = await follow(dnsmasq, upstream, { maxTtl: '1h' });
  await becomes(['127.0.0.2:1', '127.0.0.2:2']);
  await dnsmasq.change(records('127.0.0.3'));
  await becomes(['127.0.0.2:2', '127.0.0.3:1']);
});

it('keeps the last set, and says why, while the server is away or has lost the name', async () => {
  const server = await recordingServer();
  const records = [record('app.test', '127.0.0.1')];
  const dnsmasq = await startDnsmasq(records);
  const { proxy, upstreamNow } = await follow(dnsmasq, { dns: `app.test:${server.port}` });
  const servesWith = async (problem) => {
    await eventually(async () => expect((await upstreamNow()).problem).toBe(problem));
    expect((await send(proxy)).body).toBe('ok');
  };
  await dnsmasq.change([]);
  await servesWith('app.test: there is no such name, or it has no address');
  await dnsmasq.stop();
  await servesWith('app.test: the DNS server cannot be reached');
  await dnsmasq.change(records);
  await servesWith(null);
  expect(server.requests.map(({ url }) => url)).toEqual(['/', '/', '/']);
});

it('starts while DNS is away, and finds the backends later', async () => {
  const dnsmasq = await startDnsmasq([record('app.test', '127.0.0.2')]);
  await dnsmasq.stop();
  const { proxy, becomes } = await follow(dnsmasq, { dns: 'app.test:9200' });
  expect((await send(proxy)).status).toBe(503);
  await dnsmasq.launch();
  await becomes(['127.0.0.2:9200']);
});

it("applies the pod's search domains in order", async () => {
  const dnsmasq = await startDnsmasq([
    record('app.shop.svc.test', '127.0.0.2'),
    record('app.shop.test', '127.0.0.3'),
  ]);
  const resolvConf = 'search other.svc.test svc.test test\noptions ndots:5\n';
  await (await follow(dnsmasq, { dns: 'app.shop:80' }, { resolvConf })).becomes(['127.0.0.2:80']);
});

it('gets past a server that refuses, and a search domain whose server is silent', async () => {
  const silent = await dnsServer({ '*': SILENT });
  const forward = `server=/corp.test/${silent.address.replace(':', '#')}`;
  // It has no records for `.example`, and no server to ask.
  const refusing = await startDnsmasq([forward]);
  const dnsmasq = await startDnsmasq([
    forward,
    'local=/example/',
    record('app.example', '127.0.0.2'),
  ]);
  const resolvConf = 'search corp.test\noptions ndots:5\n';
  const resolver = { resolvConf, servers: [refusing.address, dnsmasq.address], timeout: '300ms' };
  await (await follow(dnsmasq, { dns: 'app.example:80' }, resolver)).becomes(['127.0.0.2:80']);
  expect(silent.asked).toContain('app.example.corp.test A');
});

it.each([256, 257, 1000])('has all of %d records, and keeps to their TTL', async (count) => {
  const ips = Array.from({ length: count }, (_, i) => `127.1.${i >> 7}.${1 + (i & 127)}`);
  const { address } = await startDnsmasq(ips.map((ip) => record('app.test', ip, 20)));
  const empty = tempFile('empty', '');
  const { resolver } = parseConfig({
    resolver: { servers: address, resolvConf: empty, hosts: empty },
  });
  const runtime = testRuntime();
  const discovery = followDns(tcpAddress('app.test', 80), resolver, runtime);
  let hosts;
  await discovery.start((set) => (hosts = set.map((each) => each.address.host)));
  const waitMs = runtime.clock.nextInMs;
  discovery.stop();
  expect(hosts).toEqual(ips.toSorted());
  expect(waitMs).toBeGreaterThan(15_000);
  expect(waitMs).toBeLessThanOrEqual(20_000);
});

it('takes ports and weights from SRV, and a worse priority as the backup', async () => {
  const [big, small, spare] = await Promise.all(
    ['big', 'small', 'spare'].map((name) => recordingServer(name)),
  );
  const srv = ({ port }, rank) => `srv-host=_http._tcp.app.test,pod.test,${port},${rank}`;
  const dnsmasq = await startDnsmasq([
    record('pod.test', '127.0.0.1'),
    ...[srv(big, '10,30'), srv(small, '10,10'), srv(spare, '20,50')],
  ]);
  const { proxy } = await follow(dnsmasq, { dns: '_http._tcp.app.test' });
  expect(await tally(proxy, 40)).toEqual({ big: 30, small: 10 });
  await Promise.all([big.stop(), small.stop()]);
  expect(await tally(proxy, 10)).toEqual({ spare: 10 });
});

it('gives an empty set for a name that has not existed for 30 s, even if it never did', async () => {
  const { address } = await startDnsmasq([]);
  const empty = tempFile('empty', '');
  const { resolver } = parseConfig({
    resolver: { servers: address, resolvConf: empty, hosts: empty },
  });
  const runtime = testRuntime();
  const sets = [];
  const discovery = followDns(tcpAddress('typo.test', 80), resolver, runtime);
  await discovery.start((set) => sets.push({ set, atMs: runtime.clock.now() }));
  while (runtime.clock.now() < 40_000) {
    await runtime.clock.advance(runtime.clock.nextInMs);
    await eventually(() => expect(runtime.clock.pending).toBe(1));
  }
  discovery.stop();
  expect(sets.map(({ set, atMs }) => [set, atMs >= 30_000])).toEqual([[[], true]]);
});
