import { writeFileSync } from 'node:fs';
import { parseConfig } from '../../../src/config/load.js';
import {
  candidatesOf,
  reachable,
  readResolvConf,
} from '../../../src/fleet/discovery/dns/system.js';
import { followDns } from '../../../src/fleet/discovery/dns/index.js';
import { onCleanup } from '../../support/cleanup.js';
import { dnsServer } from '../../support/dns-server.js';
import { testRuntime } from '../../support/runtime.js';
import { refuseFiles } from '../../support/shortage.js';
import { send } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { deadAddress, recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

test("a pod's resolv.conf gives servers, domains and ndots", async () => {
  const text = `# a comment\r\ndomain old.example\nsearch shop.svc.example  Svc.example ; why
nameserver 192.0.2.53\nnameserver nonsense\nnameserver 2001:db8::53\noptions edns0 ndots:5\n`;
  expect(await readResolvConf(tempFile('resolv.conf', text))).toEqual({
    servers: ['192.0.2.53', '2001:db8::53'],
    search: ['shop.svc.example', 'svc.example'],
    ndots: 5,
  });
});

test.each([
  ['db', 1, ['db.a.example', 'db.b.example', 'db']],
  ['db.x', 1, ['db.x', 'db.x.a.example', 'db.x.b.example']],
  ['db.x', 2, ['db.x.a.example', 'db.x.b.example', 'db.x']],
  ['db.', 5, ['db']],
])('%s with ndots:%d is looked up as %j', (name, ndots, names) => {
  expect(candidatesOf(name, { search: ['a.example.', 'b.example', '.'], ndots })).toEqual(names);
});

test('a family that the pod has no address in is left out, unless it is all there is', () => {
  const v4Only = { eth0: [{ address: '192.0.2.9' }, { address: 'fe80::1' }] };
  expect(reachable(['2001:db8::1', '192.0.2.1'], v4Only)).toEqual(['192.0.2.1']);
  expect(reachable(['2001:db8::1'], v4Only)).toEqual(['2001:db8::1']);
});

test('a name in servers is read from the hosts file, and read again', async () => {
  const server = await recordingServer();
  const hosts = tempFile('hosts', '127.0.0.1 other App.example # this pod\n');
  const resolvConf = tempFile('resolv.conf', '');
  const resolver = {
    hosts,
    resolvConf,
    servers: await deadAddress(),
    minTtl: '10ms',
    maxTtl: '20ms',
  };
  const servers = [{ address: `app.example:${server.port}`, weight: 3 }];
  const { proxy, backends } = await proxyTo([], { servers }, { resolver });
  expect((await send(proxy)).body).toBe('ok');

  writeFileSync(hosts, '127.0.0.2 app.example\n127.0.0.3 app.example\n');
  const moved = [2, 3].map((n) => ({ address: `127.0.0.${n}:${server.port}`, weight: 3 }));
  await eventually(async () => expect(await backends()).toMatchObject(moved));
});

describe('on a reload while DNS fails', () => {
  async function resolvedOnce() {
    const server = await recordingServer();
    const hosts = tempFile('hosts', '127.0.0.1 app.example\n');
    const resolver = {
      hosts,
      resolvConf: tempFile('resolv.conf', ''),
      servers: await deadAddress(),
    };
    const address = `app.example:${server.port}`;
    const sidecar = await proxyTo(address, {}, { resolver });
    writeFileSync(hosts, '');
    async function reloadTo(source) {
      await sidecar.reload({ resolver, upstreams: { orders: { ...source, load: false } } });
      return eventually(async () => {
        const [upstream] = (await sidecar.sidecar.status()).upstreams;
        expect(upstream.problem).toContain('cannot be reached');
        return upstream;
      });
    }
    return { ...sidecar, address, reloadTo };
  }

  test('a name that stays keeps its addresses, with its new settings', async () => {
    const { proxy, address, reloadTo } = await resolvedOnce();
    const { backends } = await reloadTo({ servers: [{ address, weight: 2 }] });
    expect(backends).toMatchObject([{ weight: 2 }]);
    expect((await send(proxy)).body).toBe('ok');
  });

  test('a new source leaves the old backends serving, and says so', async () => {
    const { proxy, reloadTo } = await resolvedOnce();
    expect((await reloadTo({ dns: 'other.example:80' })).problem).toContain('the source before');
    expect((await send(proxy)).body).toBe('ok');
  });
});

test('backends stay while there is no descriptor to read the search domains with', async () => {
  const server = await dnsServer({ 'db.shop.example': ['127.0.0.1'] });
  const { resolver, upstreams } = parseConfig({
    upstreams: { db: { dns: 'db:80' } },
    resolver: {
      servers: server.address,
      hosts: tempFile('hosts', ''),
      resolvConf: tempFile('resolv.conf', 'search shop.example'),
    },
  });
  const runtime = testRuntime();
  const discovery = followDns(upstreams.get('db').dns, resolver, runtime);
  onCleanup(() => discovery.stop());
  const sizes = [];
  await discovery.start((set) => sizes.push(set.length));
  refuseFiles();
  await runtime.clock.advance(120_000);
  expect(discovery.problem).toBe('db: out of file descriptors');
  expect(sizes).toEqual([1]);
});
