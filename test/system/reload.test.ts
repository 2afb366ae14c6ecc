import { once } from 'node:events';
import { readdirSync, renameSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { send } from '../support/clients.js';
import { runSidecar } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { httpServer, recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { startLoad } from './support/load.js';

const FREE = { listen: '127.0.0.1:0' };
const POLICIES = ['least-load', 'round-robin', 'random', 'least-requests'];

function replace(file, settings) {
  const text = JSON.stringify({ probes: FREE, admin: FREE, listeners: [FREE], ...settings });
  writeFileSync(`${file}.new`, text);
  renameSync(`${file}.new`, file);
}

it('takes a file that is renamed into place, and refuses one that is cut short', async () => {
  const [a, b] = await Promise.all(['a', 'b'].map((name) => recordingServer(name)));
  const to = ({ address }) => ({ upstreams: { orders: { servers: [address], load: false } } });
  const { proxy, file, status } = await runSidecar(to(a));
  replace(file, to(b));
  await eventually(async () => expect((await send(proxy)).body).toBe('b'));

  writeFileSync(file, JSON.stringify(to(a)).slice(0, 30));
  await eventually(async () => expect((await status()).config.error).toContain(`${file}:1`));
  expect((await send(proxy)).body).toBe('b');
});

it('loses no request, socket or timer in a hundred reloads under load', async () => {
  const echo = (request, response) => {
    if (!/^\/\d/.test(request.url)) return response.end('1');
    response.write(request.url);
    request.pipe(response);
  };
  const servers = await Promise.all([1, 2, 3, 4].map(() => httpServer(echo)));
  const spare = `127.0.0.1:${await freePort()}`;
  /** Each round changes the set, the policy, the connections, the checks and what is open. */
  const round = (n) => {
    const upstream = {
      servers: servers.filter((_, i) => i !== n % 4).map(({ address }) => address),
      policy: POLICIES[n % 4],
      timeouts: { connect: `${20 + (n % 3)}s` },
      retry: { attempts: 0 },
      check: { path: '/up', interval: `${1 + (n % 2)}h`, timeout: '20s' },
      load: { interval: `${200 + (n % 5)}ms` },
    };
    const extra = `extra${n}`;
    return {
      upstreams: { orders: upstream, [extra]: upstream },
      listeners: [
        { ...FREE, routes: [{ split: { orders: 3, [extra]: 1 } }] },
        ...(n % 2 ? [{ listen: spare, upstream: extra }] : []),
      ],
      readiness: { target: servers[0].url, checks: [{ path: `/up${n}`, interval: '1h' }] },
    };
  };
  // With no connection left to keep alive, what the process holds can be compared.
  const atRest = { upstreams: { idle: { servers: [servers[0].address], load: false } } };

  const preload = join(__dirname, 'support/scripts/count-timers.cjs');
  const sidecar = await runSidecar(atRest, { env: { NODE_OPTIONS: `--require ${preload}` } });
  const { child, file, logs } = sidecar;
  const reloads = () => logs().filter(({ msg }) => msg === 'reloaded').length;
  const reload = async (settings) => {
    const before = reloads();
    replace(file, settings);
    child.kill('SIGHUP');
    await eventually(() => expect(reloads()).toBeGreaterThan(before));
  };
  const held = async () => {
    child.kill('SIGUSR2');
    const [timers] = await once(child.stderr, 'data');
    return { timers: Number(timers), files: readdirSync(`/proc/${child.pid}/fd`).length };
  };

  const before = await held();
  await reload(round(0));
  const agent = new Agent({ keepAlive: true });
  const { results, stop } = startLoad(`http://${sidecar.proxy}`, 8, agent);
  for (let n = 1; n <= 100; n++) {
    const enough = results.length + 16;
    await reload(round(n));
    await eventually(() => expect(results.length).toBeGreaterThan(enough));
  }
  await stop();
  agent.destroy();
  await reload(atRest);

  expect(results.filter(({ status, echoed }) => status !== 200 || !echoed)).toEqual([]);
  expect(logs().filter(({ level }) => level === 'error')).toEqual([]);
  await eventually(async () => {
    const { timers, files } = await held();
    // Node keeps a few of each once it has served, such as its clock for `Date`.
    expect(timers).toBeLessThanOrEqual(before.timers + 2);
    expect(files).toBeLessThanOrEqual(before.files + 1);
  });
}, 180_000);
