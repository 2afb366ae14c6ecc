// Sidecars of each release and of this tree call each other, as they do in a rolling upgrade.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildRelease, hasCommit } from '../../bench/support/release.js';
import { begin, http2Client, send, send2 } from '../support/clients.js';
import { ROOT, runSidecar } from '../support/command.js';
import { deadAddress, http2Server, recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';

const RELEASES = [
  { commit: '6f6fb82', hasDeclines: false },
  { commit: '3384089', hasDeclines: true },
];
const WAYS = [
  ['old', 'new'],
  ['new', 'old'],
];
const CALL = {
  ':method': 'POST',
  ':path': '/shop.Orders/Get',
  'content-type': 'application/grpc',
  te: 'trailers',
};

jest.setTimeout(180_000);

async function httpApp(name) {
  const held = [];
  const app = await recordingServer(name, ({ url }, response) =>
    url === '/held' ? held.push(response) : response.end(name),
  );
  return { ...app, held };
}

/** Echoes each call's message, and names itself in the trailers. */
function grpcApp(name) {
  return http2Server((stream) => {
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0', 'x-app': name }));
    stream.pipe(stream);
  });
}

const post = async ({ proxy }) => (await send(proxy, '/', { method: 'POST', body: 'x' })).body;

/** Gives the name of the app that has echoed the message. */
async function call({ proxy }) {
  const message = Buffer.alloc(20_000, 'message');
  message.writeUInt8(0);
  message.writeUInt32BE(message.length - 5, 1);
  const { headers, trailers, bytes } = await send2(http2Client(proxy), CALL, message);
  expect(trailers ?? headers).toMatchObject({ 'grpc-status': '0' });
  expect(bytes.equals(message)).toBe(true);
  expect(Object.keys(trailers)).not.toContain('endpoint-load-metrics-bin');
  return trailers['x-app'];
}

const PROTOCOLS = {
  http1: { startApp: httpApp, ask: post },
  http2: { startApp: grpcApp, ask: call },
};

for (const { commit, hasDeclines } of RELEASES)
  (hasCommit(ROOT, commit) ? describe : describe.skip)(`beside the release ${commit}`, () => {
    const commands = { old: undefined, new: undefined };
    let folder;
    beforeAll(async () => {
      folder = mkdtempSync(join(tmpdir(), 'plimsoll-release-'));
      commands.old = await buildRelease(ROOT, commit, folder);
    });
    afterAll(() => rmSync(folder, { recursive: true }));

    async function podOf(age, app, entry = {}) {
      const inbound = [{ listen: '127.0.0.1:0', app: app.address, ...entry }];
      const sidecar = await runSidecar({ inbound }, { command: commands[age] });
      const [address] = sidecar.logs().find(({ msg }) => msg === 'started').inbound;
      return { address, app, now: async () => (await sidecar.status()).inbound[0] };
    }

    function callerOf(age, pods, upstream = {}) {
      const servers = pods.map(({ address }) => address);
      const orders = { servers, policy: 'round-robin', load: { timeout: '30s' }, ...upstream };
      return runSidecar({ upstreams: { orders } }, { command: commands[age] });
    }

    test('a new caller needs no protocol for gRPC to an old pod, nor a new pod for an old caller', async () => {
      const [oldPod, newPod] = [
        await podOf('old', await grpcApp('a'), { protocol: 'http2' }),
        await podOf('new', await grpcApp('b')),
      ];
      expect(await call(await callerOf('new', [oldPod]))).toBe('a');
      expect(await call(await callerOf('old', [newPod], { protocol: 'http2' }))).toBe('b');
    });

    test('an old caller takes a gRPC-Web call past a new pod whose app is down', async () => {
      const [down, up] = [await httpApp('down'), await httpApp('up')];
      const pods = [await podOf('new', down), await podOf('new', up)];
      await down.stop();
      const { proxy } = await callerOf('old', pods, { load: false });
      const request = {
        method: 'POST',
        body: 'x',
        headers: { 'content-type': 'application/grpc-web' },
      };
      for (let i = 0; i < 2; i++) expect((await send(proxy, '/', request)).body).toBe('up');
    });

    /** A pod that takes one request at a time and has one, an idle pod of the other age, and a caller that knows both. */
    async function withFullPod(callerAge, fullAge) {
      const full = await podOf(fullAge, await httpApp('full'), { maxInFlight: 1 });
      const idle = await podOf(fullAge === 'old' ? 'new' : 'old', await httpApp('idle'));
      const caller = await callerOf(callerAge, [idle, full]);
      expect([await post(caller), await post(caller)].sort()).toEqual(['full', 'idle']);
      begin(full.address, { path: '/held' }).request.end();
      await eventually(() => expect(full.app.held).toHaveLength(1));
      return { caller, full, idle };
    }

    function expectPostsDelivered(count, ...pods) {
      const requests = pods.flatMap(({ app }) => app.requests);
      expect(requests.filter(({ method }) => method === 'POST')).toHaveLength(count);
      expect(requests.filter(({ headers }) => 'plimsoll-accept-wait' in headers)).toEqual([]);
    }

    describe.each(Object.entries(PROTOCOLS))('by %s', (protocol, { startApp, ask }) => {
      test.each(['old', 'new'])(
        'the %s caller calls both pods, and reads their reports',
        async (age) => {
          const pods = [];
          for (const each of ['old', 'new'])
            pods.push(await podOf(each, await startApp(each), { protocol }));
          const caller = await callerOf(age, pods, { protocol });

          expect([await ask(caller), await ask(caller)].sort()).toEqual(['new', 'old']);
          const { backends, ignoredReports } = (await caller.status()).upstreams[0];
          expect([ignoredReports, ...backends.map(({ load }) => load)]).toEqual([0, 0, 0]);
        },
      );

      test.each(WAYS)(
        'the %s caller believes the %s pod that its app refused the connection',
        async (callerAge, podAge) => {
          const down = await podOf(podAge, { address: await deadAddress() }, { protocol });
          const up = await podOf(callerAge, await startApp('up'), { protocol });
          // With no polls, only a request can find out. Round robin sends one of the two there.
          const caller = await callerOf(callerAge, [down, up], { protocol, load: false });

          expect([await ask(caller), await ask(caller)]).toEqual(['up', 'up']);
          const { backends } = (await caller.status()).upstreams[0];
          expect(backends[0].why).toContain('its app refused the connection');
        },
      );
    });

    test.each(hasDeclines ? [...WAYS, ['new', 'new']] : [['new', 'new']])(
      "the %s caller's requests leave a full %s pod",
      async (callerAge, fullAge) => {
        const { caller, full, idle } = await withFullPod(callerAge, fullAge);

        expect([await post(caller), await post(caller)]).toEqual(['idle', 'idle']);
        expect((await full.now()).declines).toBeGreaterThan(0);
        expectPostsDelivered(4, full, idle);
      },
    );

    if (!hasDeclines)
      test("the old caller's requests wait at a full new pod", async () => {
        const { caller, full, idle } = await withFullPod('old', 'new');

        const answers = Promise.all([post(caller), post(caller)]);
        await eventually(async () =>
          expect(await full.now()).toMatchObject({ waiting: 1, declines: 0 }),
        );
        full.app.held[0].end();
        expect((await answers).sort()).toEqual(['full', 'idle']);
        expectPostsDelivered(4, full, idle);
      });
  });
