import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { authority } from './certificates.js';
import { onCleanup } from './cleanup.js';
import { tempFile } from './files.js';
import { DISCOVERY } from './kubernetes/discovery.js';
import { list } from './kubernetes/list.js';
import { selector } from './kubernetes/selector.js';
import { StatusError } from './kubernetes/status.js';
import { createStore } from './kubernetes/store.js';
import { createWatches } from './kubernetes/watches.js';

export { endpointSlice } from './kubernetes/endpoint-slice.js';

const SLICES = /^\/apis\/discovery\.k8s\.io\/v1(?:\/namespaces\/([^/]+))?\/endpointslices$/;

/** A stand-in for the Kubernetes API server that lists and watches EndpointSlices. */
export async function startApiServer() {
  const ca = await authority('kubernetes');
  const token = randomUUID();
  const store = createStore();
  const watches = createWatches(store);
  const requests = [];
  const failures = [];

  function answer({ method, url, headers }, response) {
    if (headers.authorization !== `Bearer ${token}`) throw new StatusError(401);
    if (method !== 'GET') throw new StatusError(405);
    const { pathname, searchParams } = new URL(url, 'https://127.0.0.1');
    if (pathname in DISCOVERY) return send(response, 200, DISCOVERY[pathname]);

    const route = SLICES.exec(pathname);
    if (!route) throw new StatusError(404, 'the server could not find the requested resource');
    if (failures.length > 0) throw new StatusError(failures.shift());
    const query = Object.fromEntries(searchParams);
    if (!/^\d*$/.test(query.resourceVersion ?? '')) {
      throw new StatusError(400, `invalid resource version: ${query.resourceVersion}`);
    }
    const selects = selector(route[1], query.labelSelector);
    if (isOn(query.watch)) {
      watches.open(response, selects, { ...query, bookmarks: isOn(query.allowWatchBookmarks) });
    } else {
      send(response, 200, list(store, selects, query));
    }
  }

  const { cert, key } = await ca.issue();
  const server = createServer({ cert, key }, (request, response) => {
    requests.push({ method: request.method, url: request.url });
    try {
      answer(request, response);
    } catch (error) {
      if (!(error instanceof StatusError)) throw error;
      if (error.status.code === 429) response.setHeader('retry-after', '1');
      send(response, error.status.code, error.status);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const { port } = server.address();

  return {
    port,
    ca: ca.cert,
    token,
    kubeconfig: kubeconfig(port, ca.cert, token),
    requests,
    apply: store.apply,
    remove: store.remove,
    compact: store.compact,
    watchers: watches.count,
    closeWatches: watches.close,
    bookmark: watches.bookmark,
    /** Answers the next `count` lists or watches with this HTTP status. */
    failNext: (status, count = 1) => void failures.push(...Array(count).fill(status)),
  };
}

/** The API server takes a flag in the query as set unless it is `0` or `false`. */
function isOn(flag) {
  return flag !== undefined && !/^(0|false)$/i.test(flag);
}

function send(response, code, body) {
  response.writeHead(code, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
}

function kubeconfig(port, ca, token) {
  const name = 'stand-in';
  const cluster = { server: `https://127.0.0.1:${port}`, 'certificate-authority-data': btoa(ca) };
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name, cluster }],
    users: [{ name, user: { token } }],
    contexts: [{ name, context: { cluster: name, user: name, namespace: 'default' } }],
    'current-context': name,
  };
  return tempFile('kubeconfig', JSON.stringify(config));
}
