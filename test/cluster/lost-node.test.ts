// A lost node's pods stay listed as ready for most of a minute, and their packets vanish.
import { onCleanup } from '../support/cleanup.js';
import { run } from '../system/support/run.js';
import { newNamespace, soon } from './support/namespace.js';
import { workload } from './support/ways.js';

const { NODE_IPTABLES } = process.env;

/** Each leads to the same three pods: through their sidecars, or to the app, which reports no load. */
const UPSTREAMS = {
  paired: { service: 'orders' },
  plain: { service: 'direct:http' },
  grpc: { service: 'direct:grpc' },
};
const NAMES = Object.keys(UPSTREAMS);
/** Requests to each upstream while the pod is listed. Sent in turn, a third would go to it. */
const WHILE_LISTED = 800;
const MOST = { failed: 16, tries: 40, triesInSecondHalf: 8 };

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

/** Drops what other pods send to this one, and it to them. The kubelet's probes are not forwarded, and pass. */
async function cutOff({ address }) {
  for (const side of ['--source', '--destination']) {
    const rule = (verb) =>
      run('bash', ['-c', `${NODE_IPTABLES} --wait ${verb} FORWARD ${side} ${address} --jump DROP`]);
    await rule('--insert');
    onCleanup(() => rule('--delete'));
  }
}

async function underLoad() {
  const space = await newNamespace('lost');
  await workload(space, 'orders', { replicaCount: 3 });
  const { selector } = (await space.get('service/orders')).spec;
  const ports = [
    { name: 'http', port: 8080 },
    { name: 'grpc', port: 8081, appProtocol: 'grpc' },
  ];
  const metadata = { name: 'direct' };
  space.write('direct.json', {
    apiVersion: 'v1',
    kind: 'Service',
    metadata,
    spec: { selector, ports },
  });
  await space.kubectl('apply', '--filename=direct.json');
  const pods = await space.rolledOut('orders');
  await workload(space, 'shop', { upstreams: UPSTREAMS });
  const [shop] = await space.rolledOut('shop');

  /** The first reading starts it. */
  async function flowOf(name) {
    const command = name === 'grpc' ? 'grpc-flow' : 'flow';
    const flow = await space.tell(shop, command, `${name.toUpperCase()}_URL`);
    return { ...flow, open: flow.sent - total(flow.served) - total(flow.failed) };
  }
  const read = () => Promise.all(NAMES.map(flowOf));
  /** Waits until each upstream has been sent so many more requests. */
  async function send(count) {
    const before = await read();
    return soon(async () => {
      const flows = await read();
      flows.forEach(({ sent }, at) => expect(sent).toBeGreaterThan(before[at].sent + count));
      return flows;
    });
  }
  /** For each upstream, what the sidecar knows of this pod. */
  async function backendsOf({ name }) {
    const status = JSON.parse(await space.exec(shop, 'plimsoll', 'status', '--json'));
    return NAMES.map((upstream) =>
      status.upstreams.find((it) => it.name === upstream).backends.find(({ pod }) => pod === name),
    );
  }

  await soon(async () => {
    for (const { served } of await read())
      expect(pods.filter(({ name }) => !(served[name] > 20))).toEqual([]);
  });
  return { space, pods, label: Object.keys(selector)[0], read, send, backendsOf };
}

// The network of a cluster that the user has named is not ours to change.
(NODE_IPTABLES ? test : test.skip)(
  'a pod whose packets vanish costs a few requests, and none of them waits for ever',
  async () => {
    const { space, pods, label, read, send, backendsOf } = await underLoad();
    const [lost] = pods;
    expect((await read()).map(({ failed }) => failed)).toEqual([{}, {}, {}]);

    await cutOff(lost);
    const early = await send(WHILE_LISTED / 2);
    const halfWay = await backendsOf(lost);
    const late = await send(WHILE_LISTED / 2);
    const atLast = await backendsOf(lost);
    const servedByIt = (flows) => flows.map(({ served }) => served[lost.name]);
    expect(servedByIt(late)).toEqual(servedByIt(early));
    expect((await space.pods('orders')).find(({ name }) => name === lost.name).ready).toBe(true);

    // As the node controller would at last, this takes the pod out of its Services.
    await space.kubectl('label', 'pod', lost.name, `${label}-`);
    const ended = await soon(async () => {
      const flows = await read();
      expect(flows.map(({ open }) => open)).toEqual([0, 0, 0]);
      return flows;
    });

    const costs = NAMES.map((upstream, at) => ({
      upstream,
      tries: atLast[at].requests - servedByIt(late)[at],
      triesInSecondHalf: atLast[at].requests - halfWay[at].requests,
      stuck: atLast[at].inFlight,
      failed: ended[at].failed,
    }));
    console.info(JSON.stringify(costs, undefined, 2));
    expect(costs.filter(({ failed }) => total(failed) > MOST.failed)).toEqual([]);
    expect(costs.filter(({ tries }) => tries > MOST.tries)).toEqual([]);
    expect(costs.filter((it) => it.triesInSecondHalf > MOST.triesInSecondHalf)).toEqual([]);
  },
);
