// Faults as a new user meets them: each is explained by the page alone, and by the table alone.
import { readFileSync, writeFileSync } from 'node:fs';
import { endpointSlice, startApiServer } from '../support/api-server.js';
import { begin, tally } from '../support/clients.js';
import { plimsoll, runSidecar, start } from '../support/command.js';
import { httpServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { useBrowser } from './support/browser.js';
import { freeze } from './support/freeze.js';

const visit = useBrowser();

/** Opens the page, and gives a function that waits until both it and the table say these things. */
async function watch({ admin }) {
  const { text } = await visit(admin);
  const table = async () =>
    (await plimsoll(['status', '--admin', admin]).exited).stdout.replace(/\s+/g, ' ');
  return async (...sayings) => {
    for (const read of [text, table]) {
      await eventually(async () => {
        const shown = await read();
        for (const saying of sayings) expect(shown).toMatch(saying);
      });
    }
  };
}

test('a failing readiness path', async () => {
  let broken = '/path2';
  const app = await httpServer(({ url }, response) =>
    response.writeHead(url === broken ? 500 : 200).end(),
  );
  const readiness = { target: app.url, checks: ['/', '/path1', '/path2'] };
  const shows = await watch(await runSidecar({ readiness }));
  await shows('Not ready, because of /path2', 'fail /path2 GET /path2 returned 500');

  broken = undefined;
  await shows('Ready pass /', 'check /path2 passes', 'check /path2 fails');
});

test('a missing permission', async () => {
  const api = await startApiServer();
  const endpoints = [{ address: '127.0.0.1', pod: 'orders-0' }];
  api.apply(endpointSlice({ service: 'orders', ports: [{ name: 'http', port: 9 }], endpoints }));
  api.forbidden.add('endpointslices');
  const upstreams = { orders: { service: 'orders', load: false } };
  const shows = await watch(
    await runSidecar({ upstreams }, { env: { KUBECONFIG: api.kubeconfig } }),
  );
  await shows(
    /no backends.* forbidden to list and watch endpointslices in the namespace default/,
    'apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]',
  );

  api.forbidden.clear();
  await shows('1 healthy', 'orders-0', 'discovery has recovered');
});

test('a change that needs a restart, and then a file with a mistake', async () => {
  const sidecar = await runSidecar({});
  const { file } = sidecar;
  const settings = JSON.parse(readFileSync(file, 'utf8'));
  const shows = await watch(sidecar);

  writeFileSync(file, JSON.stringify({ ...settings, probes: { listen: '127.0.0.2:0' } }));
  await shows(`Configuration ${file}, loaded`, 'A restart is needed for probes');
  writeFileSync(file, JSON.stringify({ ...settings, shutdown: { timeout: 5 } }));
  await shows('The configuration file was refused', `${file}:1: shutdown.timeout`);
});

describe('a frozen backend', () => {
  /** A process that answers everything with 1, load polls too. */
  async function startPod() {
    const script = `const server = http.createServer((_, response) => response.end('1'));
      server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;
    const { child, output } = start(process.execPath, ['--eval', script]);
    await eventually(() => expect(output.stdout).toMatch(/\n/));
    return { pid: child.pid, address: `127.0.0.1:${output.stdout.trim()}` };
  }

  async function withOneFrozen(upstream) {
    const pods = [await startPod(), await startPod()];
    const servers = pods.map(({ address }) => address);
    const sidecar = await runSidecar({ upstreams: { orders: { servers, ...upstream } } });
    await tally(sidecar.proxy, 4);
    const shows = await watch(sidecar);
    await freeze(pods[0].pid);
    /** In the frozen backend's own row, which comes before any other address. */
    const inItsRow = (words) => new RegExp(`${pods[0].address} healthy (?:(?!127\\.).)*${words}`);
    return { ...sidecar, shows, inItsRow };
  }

  test('shows by its polls', async () => {
    const { shows, inItsRow } = await withOneFrozen({});
    await shows('1 in trouble', inItsRow('load poll: no answer, so it is ranked behind'));
  });

  test('shows by its requests, where there are no polls', async () => {
    const { proxy, shows, inItsRow } = await withOneFrozen({ load: false, policy: 'round-robin' });
    for (let i = 0; i < 2; i++) begin(proxy).request.end();
    await shows('1 in trouble', inItsRow('a request has waited \\S+ for it, and none has been'));
  });
});
