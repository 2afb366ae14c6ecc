import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { authority } from './certificates.js';
import { onCleanup } from './cleanup.js';
import { tempFile } from './files.js';
import { DISCOVERY, TYPES } from './kubernetes/discovery.js';
import { list } from './kubernetes/list.js';
import { selector } from './kubernetes/selector.js';
import { StatusError } from './kubernetes/status.js';
import { createStore } from './kubernetes/store.js';
import { createWatches } from './kubernetes/watches.js';

export { endpointSlice } from './kubernetes/endpoint-slice.js';

const COLLECTION = /^\/apis?\/(.*?v1)(?:\/namespaces\/([^/]+))?\/(\w+)$/;

/** A stand-in for the API server that lists and watches the resources in `TYPES`, and fails on demand. */
export async function startApiServer() {
  const ca = await authority('kubernetes');
  let token = randomUUID();
  const stores = new Map(
    Object.entries(TYPES).map(([resource, type]) => [resource, createStore(type)]),
  );
  const watchesOf = new Map(
    [...stores].map(([resource, store]) => [resource, createWatches(store)]),
  );
  const everyWatch = (act) => [...watchesOf.values()].map(act);
  const forbidden = new Set();
  const requests = [];
  const failures = [];
  let isAway = false;
  let held: { matches; answers } | undefined;

  function answer({ method, url, headers }, response) {
    if (headers.authorization !== `Bearer ${token}`) throw new StatusError(401);
    if (method !== 'GET') throw new StatusError(405);
    const { pathname, searchParams } = new URL(url, 'https://127.0.0.1');
    if (pathname in DISCOVERY) return send(response, 200, DISCOVERY[pathname]);

    const [, apiVersion, namespace, resource] = COLLECTION.exec(pathname) ?? [];
    const [store, watches] = [stores.get(resource), watchesOf.get(resource)];
    if (!store || store.type.apiVersion !== apiVersion)
      throw new StatusError(404, 'the server could not find the requested resource');
    if (forbidden.has(resource)) throw new StatusError(403, `${resource} is forbidden`);
    if (failures.length > 0) throw new StatusError(failures.shift());
    const query = Object.fromEntries(searchParams);
    if (!/^\d*$/.test(query.resourceVersion ?? '')) {
      throw new StatusError(400, `invalid resource version: ${query.resourceVersion}`);
    }
    const selects = selector(namespace, query);
    const page = isOn(query.watch) ? undefined : list(store, selects, query);
    const respond = () =>
      page
        ? send(response, 200, page)
        : watches.open(response, selects, { ...query, bookmarks: isOn(query.allowWatchBookmarks) });
    if (held?.matches(query)) held.answers.push(respond);
    else respond();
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
  server.on('connection', (socket) => isAway && socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const { port } = server.address();

  return {
    port,
    ca: ca.cert,
    token,
    kubeconfig: kubeconfig(port, ca.cert, token),
    requests,
    /** Resources that are answered with 403. */
    forbidden,
    apply: (object) =>
      [...stores.values()].find(({ type }) => type.kind === object.kind).apply(object),
    remove: stores.get('endpointslices').remove,
    compact: () => stores.forEach((store) => store.compact()),
    watchers: () => everyWatch(({ count }) => count()).reduce((sum, count) => sum + count),
    closeWatches: () => everyWatch(({ close }) => close()),
    bookmark: () => everyWatch(({ bookmark }) => bookmark()),
    /** Puts these bytes into every open watch. */
    garble: (text) => everyWatch(({ garble }) => garble(text)),
    /** Breaks every connection, with no clean end to its watch. */
    dropConnections: () => server.closeAllConnections(),
    /** While it is away, it breaks every connection, old or new. */
    setAway(away) {
      isAway = away;
      if (away) server.closeAllConnections();
    },
    /** Keeps back the answers to the queries that match. A list is still that of the time of asking. */
    hold(matches) {
      const { answers } = (held = { matches, answers: [] });
      return {
        count: () => answers.length,
        release() {
          held = undefined;
          for (const respond of answers) respond();
        },
      };
    },
    /** Gives the new token; the old one is refused from now on. */
    rotateToken: () => (token = randomUUID()),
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
