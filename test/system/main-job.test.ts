import { endpointSlice, startApiServer } from '../support/api-server.js';
import { runSidecar } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { eventually } from '../support/wait.js';
import { startNginx } from './support/nginx.js';

const REQUESTS = 50;

/** A pod that answers with its name, and with its file `load` when polled. */
async function startPod(name, host, port, load) {
  const server = `
    location = /load_average/ {
      limit_req zone=polls burst=5 nodelay;
      expires 2s;
      try_files /load =404;
    }
    location = /path2 { try_files /path2 =500; }
    location / { return 200 ${name}; }`;
  const http = 'limit_req_zone $binary_remote_addr zone=polls:1m rate=5r/s;';
  const files = { load: `${load}\n`, path2: 'fine' };
  return { name, ...(await startNginx(server, { host, port, http, files })) };
}

/** Three pods behind the Service `orders`, and a sidecar that has to find them. */
async function startCluster(loads) {
  const port = await freePort();
  const pods = await Promise.all(
    ['a', 'b', 'c'].map((name, i) => startPod(name, `127.0.0.${i + 2}`, port, loads[name])),
  );
  const api = await startApiServer();
  function publish(members) {
    const endpoints = members.map(({ name, host }) => ({ address: host, pod: name }));
    api.apply(endpointSlice({ service: 'orders', ports: [{ name: 'http', port }], endpoints }));
  }
  publish(pods);

  const sidecar = await runSidecar(
    {
      upstreams: { orders: { service: 'orders' } },
      readiness: { target: pods[0].url, checks: ['/', '/path1', '/path2'] },
    },
    { env: { KUBECONFIG: api.kubeconfig } },
  );
  await eventually(async () => expect((await get(sidecar.probes, '/startupz')).status).toBe(200));
  return { sidecar, pods, publish };
}

async function get(address, path) {
  const response = await fetch(`http://${address}${path}`);
  return { status: response.status, body: await response.text() };
}

/** Each pod's share of requests sent one at a time, of which none may fail. */
async function shares(sidecar) {
  const names = [];
  while (names.length < REQUESTS) {
    const { status, body } = await get(sidecar.proxy, '/');
    expect(status).toBe(200);
    names.push(body);
  }
  const share = (pod) => names.filter((name) => name === pod).length / REQUESTS;
  return { a: share('a'), b: share('b'), c: share('c') };
}

async function backends(sidecar) {
  const { upstreams } = await sidecar.status();
  return Object.fromEntries(upstreams[0].backends.map(({ address, load }) => [address, load]));
}

function seesLoads(sidecar, loads) {
  return eventually(async () => expect(await backends(sidecar)).toEqual(loads));
}

describe('in front of three nginx pods, the sidecar', () => {
  it('sends traffic to the least loaded, and follows when the loads change', async () => {
    const { sidecar, pods } = await startCluster({ a: 4, b: 0.2, c: 6 });
    const [a, b, c] = pods;
    await seesLoads(sidecar, { [a.address]: 4, [b.address]: 0.2, [c.address]: 6 });
    expect((await shares(sidecar)).b).toBeGreaterThanOrEqual(0.9);

    b.write('load', '8\n');
    c.write('load', '0\n');

    await seesLoads(sidecar, { [a.address]: 4, [b.address]: 8, [c.address]: 0 });
    expect((await shares(sidecar)).c).toBeGreaterThanOrEqual(0.9);
  });

  it('sends nothing to a pod that has left, though it still answers', async () => {
    const { sidecar, pods, publish } = await startCluster({ a: 9, b: 0.1, c: 2 });
    const [a, b, c] = pods;
    await seesLoads(sidecar, { [a.address]: 9, [b.address]: 0.1, [c.address]: 2 });

    publish([a, c]);

    await seesLoads(sidecar, { [a.address]: 9, [c.address]: 2 });
    const after = await shares(sidecar);
    expect(after.b).toBe(0);
    expect(after.c).toBeGreaterThanOrEqual(0.9);
  });

  it('is not ready while one path of its app fails, and recovers with it', async () => {
    const { sidecar, pods } = await startCluster({ a: 1, b: 1, c: 1 });
    const [app] = pods;
    const passing = '- GET / returned 200\n- GET /path1 returned 200\n';
    const ok = `${passing}- GET /path2 returned 200\n\nok\n`;
    const failed = `${passing}- GET /path2 returned 500\n\nfailed\n`;
    const answers = (path, status, body) =>
      eventually(async () => expect(await get(sidecar.probes, path)).toEqual({ status, body }));
    await answers('/health_check', 200, ok);

    app.remove('path2');
    await answers('/health_check', 500, failed);
    await answers('/readyz', 503, failed);
    expect((await get(sidecar.probes, '/livez')).status).toBe(200);

    app.write('path2', 'fine');
    await answers('/health_check', 200, ok);
    await answers('/readyz', 200, ok);
  });
});
