import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { WebSocketServer } from 'ws';
import { Credentials } from '../../../src/fleet/discovery/kubernetes/credentials.js';
import { renderSummary } from '../../../src/observe/pods/summary.js';
import { BOUNDS, surveyPods } from '../../../src/observe/pods/survey.js';
import { onCleanup } from '../../support/cleanup.js';
import { hostAndPort } from '../../support/clients.js';
import { plimsoll } from '../../support/command.js';
import { tempFile } from '../../support/files.js';
import { httpServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';

/** An API server that lists these pods, each given as the address behind its port, or a status to refuse with. */
async function cluster(pods) {
  const tunnels = { open: 0, most: 0 };
  const items = Object.keys(pods).map((name) => ({
    metadata: { name, namespace: 'shop' },
    spec: { containers: [{ name: name === 'bare' ? 'app' : 'plimsoll' }] },
  }));
  const server = createServer(({ url }, response) => {
    const isWanted = /^\/api\/v1\/namespaces\/shop\/pods\?labelSelector=app%3Dweb&/.test(url);
    response.end(JSON.stringify({ items: isWanted ? items : [] }));
  });
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', (request, socket, head) => {
    const behind = pods[/pods\/(.*)\/portforward\?ports=7142$/.exec(request.url)[1]];
    socket.on('error', () => undefined);
    if (typeof behind === 'number') return socket.end(`HTTP/1.1 ${behind} No\r\n\r\n`);
    // All that it says at first arrives in one piece.
    socket.cork();
    process.nextTick(() => socket.uncork());
    sockets.handleUpgrade(request, socket, head, (near) => {
      const tell = (channel, data) => near.send(Buffer.concat([Buffer.of(channel), data]));
      for (const channel of [0, 1]) tell(channel, Buffer.of(0xe6, 0x1b));
      if (behind === 'closed') return tell(1, Buffer.from('dial tcp: connection refused'));
      tunnels.most = Math.max(tunnels.most, ++tunnels.open);
      const far = connect(hostAndPort(behind))
        .once('data', () => tunnels.open--)
        .on('data', (data) => tell(0, data))
        .on('error', ({ message }) => tell(1, Buffer.from(message)))
        .on('close', () => near.close());
      near.on('message', (data) => far.write(data.subarray(1))).on('close', () => far.destroy());
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const credentials = new Credentials({ cluster: { name: 'a', server: url } }, {});
  const selection = { selector: 'app=web', namespace: 'shop', port: 7142 };
  const survey = (bounds, onProgress = () => undefined) =>
    surveyPods(credentials, selection, onProgress, { ...BOUNDS, ...bounds });
  return { url, survey, tunnels };
}

function statusAt(url, ...args) {
  const kubeconfig = {
    clusters: [{ name: 'a', cluster: { server: url } }],
    contexts: [{ name: 'a', context: { cluster: 'a', namespace: 'shop' } }],
    'current-context': 'a',
  };
  const env = { KUBECONFIG: tempFile('kubeconfig', JSON.stringify(kubeconfig)) };
  return plimsoll(['status', '--selector', ...args], { env }).exited;
}

const printed = (summary) => renderSummary(summary).map((line) => line.replaceAll(/ +/g, ' '));

/** An admin port with this status. */
async function saying(status) {
  const whole = { ready: true, checks: [], upstreams: [], changes: [], config: {}, ...status };
  return (await httpServer((_request, response) => response.end(JSON.stringify(whole)))).address;
}

test('the command says which pods are not ready and why, and names those that it cannot reach', async () => {
  const app = await httpServer((_request, response) => response.writeHead(500).end());
  const { url } = await cluster({
    sound: (await startSidecar({})).admin,
    failing: (await startSidecar({ readiness: { target: app.url, checks: ['/db'] } })).admin,
    locked: (await startSidecar({ admin: { listen: '127.0.0.1:0', token: 'sesame' } })).admin,
    bare: 'closed',
    denied: 403,
  });

  const { code, stdout, stderr } = await statusAt(url, 'app=web');
  expect(stderr.replaceAll(/^Asked.*\n/gm, '')).toBe('');
  expect(stdout.replaceAll(/ +/g, ' ').split('\n')).toEqual([
    '5 pods: 1 not ready, 1 ready, 3 unreachable',
    expect.stringMatching(/^Versions: 2 of \d+\.\d+\.\d+$/),
    '',
    ' POD STATE VERSION WHY',
    ' bare unreachable - nothing listens on its port 7142; it has no container named plimsoll',
    ' denied unreachable - the API server answered 403; this needs get and create on pods/portforward',
    expect.stringMatching(/^ failing not ready \S+ \/db: .*500/),
    ' locked unreachable - it needs a token; set PLIMSOLL_ADMIN_TOKEN',
    expect.stringMatching(/^ sound ready \S+$/),
    '',
  ]);
  expect(code).toBe(1);
});

test('the command says in one line that no pod matches, or that none can be listed', async () => {
  expect(await statusAt((await cluster({})).url, 'app=web', '-n', 'other')).toMatchObject({
    code: 1,
    stderr: 'plimsoll: no pod in other matches app=web\n',
  });
  const { url } = await httpServer((_request, response) =>
    response.writeHead(400).end(JSON.stringify({ message: 'bad\x1b[2J selector' })),
  );
  expect(await statusAt(url, 'app in (')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^plimsoll: cannot list the pods at .*bad\\u001b.2J selector\n$/),
  });
});

test('callers agree on a backend whatever they call its upstream, and one caller alone is marked so', async () => {
  const caller = (upstream, ...blamed) => {
    const backends = ['a', 'b', 'c'].map((pod) => {
      const troubled = blamed.includes(pod);
      const why = troubled ? 'it\x1b[2J fails' : pod === 'c' ? 'slower' : null;
      return { pod, address: `${pod}:80`, troubled, why };
    });
    return saying({ upstreams: [{ ...upstream, backends }] });
  };
  const { survey } = await cluster({
    old: await caller({ name: 'legacy' }, 'b'),
    one: await caller({ name: 'orders', service: 'orders.shop' }, 'b', 'a'),
    two: await caller({ name: 'api', service: 'orders.shop' }),
  });
  expect(printed(await survey()).slice(-4)).toEqual([
    'orders.shop: 3 backends, most callers find 1 in trouble, 1 passed over',
    ' BACKEND CALLERS WHY',
    String.raw` b 2 of 3 it\u001b[2J fails`,
    String.raw` a only 1 of 3 it\u001b[2J fails`,
  ]);
});

test('it asks a bounded number of pods, a few at once, and tells its progress', async () => {
  const admin = await saying({});
  const names = Array.from({ length: 30 }, (_, index) => [`pod-${index}`, admin]);
  const { survey, tunnels } = await cluster(Object.fromEntries(names));
  const progress = [];
  const summary = await survey({ pods: 20, atOnce: 3 }, (...told) => progress.push(told));
  expect(printed(summary).slice(0, 2)).toEqual([
    '20 pods: 20 ready',
    'More pods match, and were not asked. Narrow the selector.',
  ]);
  expect(tunnels.most).toBeLessThanOrEqual(3);
  expect(progress).toEqual(Array.from({ length: 21 }, (_, asked) => [asked, 20]));
});

test('a frozen pod is given up, and so is the whole round', async () => {
  const { address } = await httpServer(() => undefined);
  const { survey } = await cluster({ first: address, second: address });
  const { pods } = await survey({ atOnce: 1, podMs: 300, allMs: 250 });
  // On a slow machine the time for all may be over before the first is asked.
  expect(pods.map(({ problems }) => problems)).toEqual([
    [expect.stringMatching(/^no answer in 0.3s$|^not asked/)],
    ['not asked, since all had taken 0.25s'],
  ]);
});
