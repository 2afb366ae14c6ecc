// The sidecar must stay within the memory that the chart gives it, whatever its app does.
import { newNamespace, soon } from './support/namespace.js';
import { plainApp, workload } from './support/ways.js';

const REFUSAL = /^503 plimsoll; error=connection_limit_reached: .*\(limits\.memory\)/;

test('uploads that pile up before a stalled app get 503, and the sidecar lives', async () => {
  const space = await newNamespace('stalled');
  const app = { image: { repository: 'registry.example/orders', tag: '1.0.0' }, port: 8081 };
  await workload(space, 'orders', { app, inbound: { protocol: 'http2' } });
  space.write('client.yaml', plainApp('client'));
  await space.kubectl('apply', '--filename=client.yaml');
  const [[pod], [client]] = [await space.rolledOut('orders'), await space.rolledOut('client')];
  const inbound = `http://${pod.address}:7143`;

  const history = async () => {
    const [{ sidecar }] = await space.pods('orders');
    return { restartCount: sidecar.restartCount, ended: sidecar.lastState.terminated?.reason };
  };
  /** The sum of its samples. It throws if there is none. */
  const metric = async (name) => {
    const page = await space.proxied(pod, 7141, '/metrics');
    const samples = [...page.matchAll(RegExp(`^${name}(?:{.*})? (\\S+)$`, 'gm'))];
    return samples.map(([, value]) => Number(value)).reduce((sum, value) => sum + value);
  };

  expect(await space.tell(client, 'call', inbound)).toBe(pod.name);
  await space.tell(client, 'pile-up', inbound);
  const endings = await soon(async () => {
    const { allSent, endings } = await space.tell(client, 'pile', '');
    const kinds = Object.keys(endings);
    // The kubelet reports a kill some time after the clients have seen it.
    if ((await history()).restartCount === 0) {
      expect(allSent).toBe(true);
      expect(kinds).toContainEqual(expect.stringMatching(REFUSAL));
    }
    return kinds;
  });
  expect(await history()).toEqual({ restartCount: 0 });
  expect(endings.filter((ending) => !REFUSAL.test(ending))).toEqual([]);

  // kubectl fails unless the answer is a success.
  await space.proxied(pod, 7141, '/livez');
  expect(await metric('plimsoll_memory_limit_bytes')).toBe(512 * 2 ** 20);
  expect(await metric('plimsoll_memory_refusals_total')).toBeGreaterThan(0);

  await space.tell(client, 'leave', '');
  await soon(async () => expect(await metric('plimsoll_memory_pressure')).toBe(0));
  expect(await space.tell(client, 'call', inbound)).toBe(pod.name);
  expect(await history()).toEqual({ restartCount: 0 });
});
