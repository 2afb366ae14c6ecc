import { parseConfig } from '../../../src/config/load.js';
import { followDns, followServers } from '../../../src/fleet/discovery/dns/index.js';
import { tcpAddress } from '../../../src/wire/net/address.js';
import { onCleanup } from '../../support/cleanup.js';
import {
  dnsServer,
  NOTIMP,
  NXDOMAIN,
  REFUSED,
  SERVFAIL,
  SILENT,
} from '../../support/dns-server.js';
import { tempFile } from '../../support/files.js';
import { testRuntime } from '../../support/runtime.js';
import { deadAddress } from '../../support/servers.js';
import { eventually } from '../../support/wait.js';

const FAILURES = Object.entries({ SERVFAIL, REFUSED, NOTIMP, SILENT });
const WEB = tcpAddress('web', 80);

/** A name under two search domains. `refresh` runs the next round of questions to its end. */
async function follow(servers, start = (...rest) => followDns(WEB, ...rest)) {
  const { resolver } = parseConfig({
    resolver: {
      servers: servers.map((server) => server.address ?? server),
      resolvConf: tempFile('resolv.conf', 'search own.test other.test\noptions ndots:5\n'),
      hosts: tempFile('hosts', ''),
      timeout: '300ms',
    },
  });
  const runtime = testRuntime();
  const { clock } = runtime;
  const discovery = start(resolver, runtime);
  onCleanup(() => discovery.stop());
  const following = {
    discovery,
    clock,
    endpoints: [],
    hosts: () => following.endpoints.map(({ address }) => address.host),
    async refresh() {
      await clock.advance(Math.max(0, clock.nextInMs));
      await eventually(() => expect(clock.pending).toBe(1));
    },
  };
  await discovery.start((set) => (following.endpoints = set));
  return following;
}

describe.each(FAILURES)('%s', (_name, failure) => {
  test('of one server does not hide what the next says', async () => {
    const servers = [await dnsServer({ '*': failure }), await dnsServer({ web: ['127.0.0.2'] })];
    expect((await follow(servers)).hosts()).toEqual(['127.0.0.2']);
  });

  test('of one search domain does not hide a later name', async () => {
    const server = await dnsServer({ 'web.own.test': failure, web: ['127.0.0.2'] });
    const { hosts, discovery } = await follow([server]);
    expect([hosts(), discovery.problem]).toEqual([['127.0.0.2'], undefined]);
  });

  test.each([
    ['AAAA', '127.0.0.2'],
    ['A', '::1'],
  ])('of every %s query does not hide the other family', async (type, ip) => {
    const server = await dnsServer({ [`* ${type}`]: failure, web: [ip] });
    expect((await follow([server])).hosts()).toEqual([ip]);
  });

  test('of the name in use keeps its addresses, though another name has some', async () => {
    const server = await dnsServer({
      'web.own.test': ['127.0.0.2'],
      'web.other.test': ['127.0.0.9'],
    });
    const { hosts, refresh, discovery, clock } = await follow([server]);
    server.zone['web.own.test'] = failure;
    await refresh();
    clock.tick(60_000);
    await refresh();
    expect([hosts(), discovery.problem]).toEqual([['127.0.0.2'], expect.stringMatching(/^web: /)]);

    server.zone['web.own.test'] = ['127.0.0.3'];
    await refresh();
    expect([hosts(), discovery.problem]).toEqual([['127.0.0.3'], undefined]);
  });
});

test('a server that cannot be reached is passed over, and a name that one denies is not asked of the next', async () => {
  const [first, second] = [
    await dnsServer({ web: ['127.0.0.2'] }),
    await dnsServer({ '*': ['127.0.0.9'] }),
  ];
  expect((await follow([await deadAddress(), first, second])).hosts()).toEqual(['127.0.0.2']);
});

test('the SRV name in use is held to as well', async () => {
  const server = await dnsServer({
    '_web._tcp.own.test': ['a.test:80'],
    '_web._tcp.other.test': ['b.test:80'],
    'a.test': ['127.0.0.2'],
    'b.test': ['127.0.0.9'],
  });
  const { hosts, refresh } = await follow([server], (...rest) =>
    followDns({ srv: '_web._tcp' }, ...rest),
  );
  server.zone['_web._tcp.own.test'] = SERVFAIL;
  await refresh();
  expect(hosts()).toEqual(['127.0.0.2']);
});

test('and so it is across a reload', async () => {
  const server = await dnsServer({
    'web.own.test': ['127.0.0.2'],
    'web.other.test': ['127.0.0.9'],
  });
  const listed = [{ address: WEB, weight: 1 }];
  const before = await follow([server], (...rest) => followServers(listed, [], ...rest));
  server.zone['web.own.test'] = SERVFAIL;
  const after = await follow([server], (...rest) =>
    followServers(listed, before.endpoints, ...rest),
  );
  expect(after.hosts()).toEqual(['127.0.0.2']);
});

test("a name that was passed over is taken once it answers, with none of the other's addresses", async () => {
  const server = await dnsServer({
    'web.own.test': SERVFAIL,
    'web.other.test': ['127.0.0.9', '::1'],
  });
  const { hosts, refresh } = await follow([server]);
  Object.assign(server.zone, { 'web.own.test': ['127.0.0.2'], 'web.own.test AAAA': SERVFAIL });
  await refresh();
  expect(hosts()).toEqual(['127.0.0.2']);
});

test('a family that fails keeps its addresses, also if the other is denied', async () => {
  const server = await dnsServer({
    'web.own.test': ['127.0.0.2'],
    'web.other.test': ['127.0.0.9'],
  });
  const { hosts, refresh } = await follow([server]);
  Object.assign(server.zone, { 'web.own.test A': SERVFAIL, 'web.own.test AAAA': NXDOMAIN });
  await refresh();
  expect(hosts()).toEqual(['127.0.0.2']);
});

test('a name that is gone is dropped, though some other domain and family always fail', async () => {
  const zone = { 'web.own.test': ['127.0.0.2'], 'web.other.test': SERVFAIL, '* AAAA': SERVFAIL };
  const server = await dnsServer(zone);
  const { hosts, refresh, clock } = await follow([server]);
  server.zone['web.own.test'] = NXDOMAIN;
  await refresh();
  expect(hosts()).toEqual(['127.0.0.2']);
  clock.tick(30_000);
  await refresh();
  expect(hosts()).toEqual([]);
});
