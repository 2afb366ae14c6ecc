import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { loadCredentials } from '../../../src/fleet/discovery/kubernetes/credentials.js';
import { openCluster } from '../../../src/fleet/discovery/kubernetes/index.js';
import { systemClock } from '../../../src/support/clock.js';
import { endpointSlice, startApiServer } from '../../support/api-server.js';
import { authority } from '../../support/certificates.js';
import { onCleanup } from '../../support/cleanup.js';
import { tempFile, tempFolder } from '../../support/files.js';
import { FakeClock, testRuntime } from '../../support/runtime.js';
import { httpServer, serve } from '../../support/servers.js';
import { eventually } from '../../support/wait.js';

const API_VERSION = 'client.authentication.k8s.io/v1';

let server, folder;
beforeEach(async () => {
  [server, folder] = [await startApiServer(), tempFolder()];
  publish('192.0.2.1');
});

function publish(address, namespace?) {
  const ports = [{ port: 80 }];
  server.apply(endpointSlice({ service: 'orders', namespace, ports, endpoints: [{ address }] }));
}

/** The stand-in's kubeconfig, in `folder`, with another user and changes to its cluster. */
function kubeconfig(user, cluster = {}) {
  const config = JSON.parse(readFileSync(server.kubeconfig, 'utf8'));
  config.users = user ? [{ name: 'stand-in', user }] : [];
  Object.assign(config.clusters[0].cluster, cluster);
  writeFileSync(join(folder, 'config'), JSON.stringify(config));
  return { KUBECONFIG: join(folder, 'config'), PATH: process.env.PATH };
}

/** A user whose credentials come from this shell script, which runs in `folder`. */
function plugin(script, more = {}) {
  writeFileSync(join(folder, 'plugin'), `#!/bin/sh\ncd ${folder}\necho >>runs\n${script}\n`);
  chmodSync(join(folder, 'plugin'), 0o755);
  return { exec: { apiVersion: API_VERSION, command: './plugin', ...more } };
}

const read = (name) => readFileSync(join(folder, name), 'utf8');
const runs = () => read('runs').length;

function grant(status) {
  writeFileSync(join(folder, 'grant'), JSON.stringify({ apiVersion: API_VERSION, status }));
}

function follow(env, { clock = systemClock, root = '', port } = {}) {
  const followService = openCluster({ api: 'endpointslices' }, env, testRuntime(clock), root);
  const discovery = followService({ name: 'orders', port });
  onCleanup(() => discovery.stop());
  let hosts;
  const started = discovery.start((set) => (hosts = set.map(({ address }) => address.host)));
  return {
    discovery,
    sees: (host) => eventually(() => expect(hosts).toEqual([host])),
    problem: () => started.then(() => discovery.problem),
  };
}

async function reopensWatch({ sees }) {
  await eventually(() => expect(server.watchers()).toBe(1));
  server.closeWatches();
  publish('192.0.2.2');
  await sees('192.0.2.2');
}

test('in a pod, its token, authority and namespace are used', async () => {
  const account = join(folder, 'var/run/secrets/kubernetes.io/serviceaccount');
  mkdirSync(account, { recursive: true });
  const files = { token: `${server.token}\n`, 'ca.crt': server.ca, namespace: 'shop\n' };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(account, name), content);
  publish('192.0.2.8', 'shop');

  const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: `${server.port}` };
  await follow(env, { root: folder }).sees('192.0.2.8');
});

test('a rotated token is taken up at the first refusal', async () => {
  const tokenFile = tempFile('token', server.token);
  const following = follow(kubeconfig({ tokenFile }));
  await eventually(() => expect(server.watchers()).toBe(1));
  writeFileSync(tokenFile, server.rotateToken());
  await reopensWatch(following);
});

test('with none, there is a clear refusal and no guess', () => {
  expect(() => loadCredentials({ HOME: folder })).toThrow('run in a pod, or set KUBECONFIG');
});

test('a broken kubeconfig is named, and not quoted', () => {
  const KUBECONFIG = tempFile('config', 'token: hunter2\n  bad: [');
  expect(() => loadCredentials({ KUBECONFIG })).toThrow(
    /^cannot load the kubeconfig (?!.*hunter2)/s,
  );
});

test("with no user, the cluster's authority is still trusted", async () => {
  expect(await follow(kubeconfig(undefined)).problem()).toContain('answered 401');
});

test.each(['http://', ''])('a plain server at %sHOST:PORT is given no token', async (scheme) => {
  const logins = [];
  const { address } = await httpServer(({ headers }, response) => {
    logins.push(headers.authorization);
    response.writeHead(418).end();
  });
  const cluster = { server: scheme + address, 'certificate-authority-data': undefined };
  expect(await follow(kubeconfig({ token: 'hunter2' }, cluster)).problem()).toContain('418');
  expect(logins[0]).toBeUndefined();
});

describe('an exec plugin', () => {
  test('runs once for all who ask, and again only after a 401', async () => {
    grant({ token: server.token });
    const following = follow(kubeconfig(plugin('cat grant')), { port: 80 });
    await eventually(() => expect(server.watchers()).toBe(2));
    expect(runs()).toBe(1);

    grant({ token: server.rotateToken() });
    server.closeWatches();
    publish('192.0.2.2');
    await following.sees('192.0.2.2');
  });

  test('runs again when its grant has expired', async () => {
    grant({ token: server.token, expirationTimestamp: '2020-01-01T00:00:00Z' });
    await reopensWatch(follow(kubeconfig(plugin('cat grant'))));
    expect(runs()).toBeGreaterThanOrEqual(3);
  });

  test('gets its arguments and variables, and an input that has ended', async () => {
    grant({ token: server.token });
    const more = { args: ['a b', '$c'], env: [{ name: 'TEAM', value: 'shop' }] };
    const user = plugin('cat; echo "$1|$2|$TEAM" >given; cat grant', more);
    await follow(kubeconfig(user)).sees('192.0.2.1');
    expect(read('given')).toBe('a b|$c|shop\n');
  });

  test('may give a certificate', async () => {
    const ca = await authority();
    const { cert, key } = await ca.issue({ commonName: 'me' });
    const options = { ...(await ca.issue()), ca: ca.cert, requestCert: true };
    const { address } = await serve(
      createServer(options, ({ socket }, response) =>
        response
          .writeHead(418)
          .end(JSON.stringify({ message: socket.getPeerCertificate().subject.CN })),
      ),
    );
    grant({ clientCertificateData: cert, clientKeyData: key });
    const cluster = { server: `https://${address}`, 'certificate-authority-data': btoa(ca.cert) };
    expect(await follow(kubeconfig(plugin('cat grant'), cluster)).problem()).toContain('418: me');
  });

  test.each([
    ['echo "log in\nfirst" >&2; exit 3', {}, 'ended with 3: log in first'],
    ['echo hunter2', {}, 'printed no JSON'],
    ['echo null', {}, 'gave no token and no certificate'],
    ['yes hunter2', {}, 'printed over 1 MiB'],
    ['', { interactiveMode: 'Always' }, 'needs a terminal, and has none'],
    ['', { command: './none' }, 'cannot be run (ENOENT)'],
    ['', { command: './none', installHint: 'Get it\nhere.' }, 'is not installed. Get it here.'],
  ])('that does %j with %j is a problem', async (script, more, reason) => {
    const problem = await follow(kubeconfig(plugin(script, more))).problem();
    expect(problem).toMatch(/^cannot watch endpointslices: the exec plugin \S+ /);
    expect(problem.endsWith(reason)).toBe(true);
  });
});

describe('within 15 s', () => {
  const HANG = 'sleep 600 & echo $! >child.new; mv child.new child; wait';
  const isAlive = (pid) =>
    existsSync(`/proc/${pid}`) && !readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z');

  test.each([
    ['exec plugin', () => plugin(HANG)],
    [
      'auth provider',
      () => ({
        'auth-provider': {
          name: 'gcp',
          config: { 'cmd-path': join(folder, plugin(HANG).exec.command) },
        },
      }),
    ],
  ])('an %s that hangs is a problem, and is killed with its children', async (kind, userOf) => {
    const clock = new FakeClock();
    const { problem } = follow(kubeconfig(userOf()), { clock });
    const child = await eventually(() => Number(read('child')));
    await clock.advance(15_000);
    expect(await problem()).toMatch(new RegExp(`the ${kind} \\S+ was silent for 15s`));
    await eventually(() => expect(isAlive(child)).toBe(false));
  });

  test.each(['http', 'socks5'])('so is a %s proxy that never answers', async (scheme) => {
    const proxy = await httpServer(() => undefined);
    proxy.server.on('connect', () => undefined).on('clientError', () => undefined);
    const clock = new FakeClock();
    const cluster = { 'proxy-url': `${scheme}://${proxy.address}` };
    const { problem } = follow(kubeconfig({ token: server.token }, cluster), { clock });
    await eventually(() => expect(proxy.sockets.size).toBe(1));
    await clock.advance(15_000);
    expect(await problem()).toContain('silent for 15s');
  });

  test('so is a plugin that hangs only when a watch is to be opened', async () => {
    grant({ token: server.token, expirationTimestamp: '2020-01-01T00:00:00Z' });
    const clock = new FakeClock();
    const user = plugin(`[ -e listed ] && { ${HANG}; }; touch listed; cat grant`);
    const { discovery } = follow(kubeconfig(user), { clock });
    await eventually(() => read('child'));
    await clock.advance(15_000);
    await eventually(() => expect(discovery.problem).toContain('was silent for 15s'));
  });
});

test("the gcp auth provider's command gives the token once the written one has expired", async () => {
  writeFileSync(
    join(folder, 'grant'),
    JSON.stringify({ credential: { access_token: server.token } }),
  );
  const config = {
    'cmd-path': join(folder, plugin('cat "$2"').exec.command),
    'cmd-args': 'print grant',
    'token-key': '{.credential.access_token}',
    'access-token': 'old',
    expiry: '2020-01-01T00:00:00Z',
  };
  await follow(kubeconfig({ 'auth-provider': { name: 'gcp', config } })).sees('192.0.2.1');
});
