import fc from 'fast-check';
import { jsonLines } from '../../src/fleet/discovery/kubernetes/api.js';
import { Cluster } from '../../src/fleet/discovery/kubernetes/cluster.js';
import { ServiceDiscovery } from '../../src/fleet/discovery/kubernetes/service.js';
import { parseAddress } from '../../src/wire/net/address.js';
import { endpointSlice } from '../support/kubernetes/endpoint-slice.js';
import { testRuntime } from '../support/runtime.js';
import { holds } from './support.js';

const LAST_VERSION = '1000';

function sliceOf(name, hosts) {
  const endpoints = hosts.map((address) => ({ address, pod: `pod-${address}` }));
  const slice = endpointSlice({ service: 'orders', name, ports: [{ port: 80 }], endpoints });
  return { ...slice, metadata: { name, resourceVersion: LAST_VERSION } };
}

/**
 * Follows a Service that is listed as `listed`, and whose first watch brings these chunks. Gives
 * each set that is published, and whether a later watch was opened.
 */
async function follow(listed, chunks) {
  const runtime = testRuntime();
  const silence = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => undefined) }) };
  let watches = 0;
  const api = {
    namespace: 'default',
    get: async () => ({ metadata: { resourceVersion: '1' }, items: listed }),
    watch: async (path) =>
      path.endsWith('slices') && watches++ === 0 ? jsonLines(chunks) : silence,
  };
  const discovery = new ServiceDiscovery(
    new Cluster(api, runtime),
    { name: 'orders' },
    { api: 'endpointslices' },
    runtime,
  );
  const sets = [];
  await discovery.start((endpoints) =>
    sets.push(endpoints.map(({ address }) => address.text).sort()),
  );
  await runtime.clock.advance(1000);
  discovery.stop();
  return { sets, resumed: watches > 1 };
}

const lineOf = (event) => `${JSON.stringify(event)}\n`;
const event = fc.record({
  type: fc.constantFrom('ADDED', 'MODIFIED', 'DELETED', 'BOOKMARK'),
  name: fc.constantFrom('a', 'b', '__proto__'),
  hosts: fc.subarray(['192.0.2.1', '192.0.2.2', '192.0.2.3']),
});

holds(
  'the set follows the whole events of a watch, wherever it is split or cut',
  [fc.array(event), fc.array(fc.nat(), { minLength: 1 })],
  async (events, places) => {
    const text = events
      .map(({ type, name, hosts }) => lineOf({ type, object: sliceOf(name, hosts) }))
      .join('');
    const ends = places.map((place) => place % (text.length + 1)).sort((a, b) => a - b);
    const chunks = ends.map((end, index) => text.slice(ends[index - 1] ?? 0, end));

    const slices = new Map();
    for (const { type, name, hosts } of events.slice(0, chunks.join('').split('\n').length - 1)) {
      if (type !== 'BOOKMARK') slices.set(name, type === 'DELETED' ? [] : hosts);
    }
    const hosts = [...new Set([...slices.values()].flat())].sort();
    expect((await follow([], chunks)).sets.at(-1)).toEqual(hosts.map((host) => `${host}:80`));
  },
);

const LISTED = sliceOf('a', ['192.0.2.1']);
const SOUND = { type: 'MODIFIED', object: sliceOf('a', ['192.0.2.2']) };

function pathsIn(value, path = []) {
  const inner = value && typeof value === 'object' ? Object.keys(value) : [];
  return [path, ...inner.flatMap((key) => pathsIn(value[key], [...path, key]))];
}

function replaced(value, [key, ...rest], junk) {
  if (key === undefined) return junk;
  return Object.assign(structuredClone(value), { [key]: replaced(value[key], rest, junk) });
}

const junk = fc.oneof(
  fc.constantFrom(undefined, null, -1, 1e6, '', 'ERROR', [null], {}),
  fc.jsonValue({ maxDepth: 2 }),
);

holds(
  'an event with any part malformed gives no backend that cannot be dialled, and the watch goes on',
  [fc.constantFrom(...pathsIn(SOUND)), junk],
  async (path, value) => {
    const { sets, resumed } = await follow([LISTED], [lineOf(replaced(SOUND, path, value))]);
    expect(
      sets.flat().filter((text) => !/^192\.0\.2\.[12]:/.test(text) || !parseAddress(text)),
    ).toEqual([]);
    expect(resumed).toBe(true);
  },
);
