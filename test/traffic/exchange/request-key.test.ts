import { requestKey } from '../../../src/config/schema/balancing.js';
import { parseRange, rangesOf } from '../../../src/wire/net/ranges.js';
import { keyReader } from '../../../src/traffic/exchange/request-key.js';
import { send } from '../../support/clients.js';
import { recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';

function keyOf(setting, { ip = '192.0.2.1', trusted = [], ...request } = {}) {
  const peer = { ip, trusts: rangesOf(trusted.map(parseRange)) };
  return keyReader(requestKey.read(setting, { env: {} }))({
    target: '/',
    fields: [],
    peer,
    ...request,
  });
}

test.each([
  ['path', { target: '/a/../b?x=1' }, '/b'],
  ['uri', { target: '/a?x=1' }, '/a?x=1'],
  ['query:user', { target: '/a?superuser=1&user=a%20b' }, 'a b'],
  ['query:user', { target: '/user=1' }, undefined],
  ['header:X-User', { fields: ['x-USER', 'ann'] }, 'ann'],
  ['header:x-user', { fields: ['x-user', ''] }, undefined],
  ['header:host', { host: 'shop.example' }, 'shop.example'],
  ['cookie:id', { fields: ['Cookie', 'xid=1', 'cookie', 'a=b; id=2=3'] }, '2=3'],
  ['cookie:id', { fields: ['Cookie', 'ID=1'] }, undefined],
  [['path', 'header:a'], { target: '/x', fields: ['a', 'b'] }, '["/x","b"]'],
  [['header:a', 'header:b'], { fields: ['b', 'c'] }, '["","c"]'],
  [['header:a', 'header:b'], {}, undefined],
])('%s of %j is %j', (setting, request, key) => {
  expect(keyOf(setting, request)).toBe(key);
});

test.each([
  [[], '198.51.100.7', '192.0.2.1'],
  [['192.0.2.0/24'], '198.51.100.7', '198.51.100.7'],
  [['192.0.2.0/24'], '203.0.113.9, 198.51.100.7, 192.0.2.2', '198.51.100.7'],
  [['192.0.2.1'], '198.51.100.7:4711', '198.51.100.7'],
  [['192.0.2.1'], '::ffff:198.51.100.7', '198.51.100.7'],
  [['192.0.2.1'], '198.51.100.7, unknown', '192.0.2.1'],
])('trusting %j, the client behind "%s" is %s', (trusted, forwardedFor, client) => {
  expect(keyOf('ip', { trusted, fields: ['X-Forwarded-For', forwardedFor] })).toBe(client);
});

test('a key stays on one backend, and is retried on another when that is dead', async () => {
  const servers = await Promise.all([0, 1, 2].map((index) => recordingServer(String(index))));
  const { proxy } = await proxyTo(servers, { policy: 'consistent-hash', hashKey: 'query:user' });
  const owners = async () => {
    const answers = await Promise.all([1, 2, 3, 4].map((n) => send(proxy, `/${n}?user=ann`)));
    return [...new Set(answers.map(({ body }) => body))];
  };
  const before = await owners();
  expect(before).toHaveLength(1);
  await servers[before[0]].stop();
  expect(await owners()).toEqual([expect.stringMatching(`^[^${before[0]}]$`)]);
});
