import { hostAndPort, send } from '../support/clients.js';
import { start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { deadAddress, recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { startDnsmasq } from './support/dnsmasq.js';
import { PASSWORD, USER } from './support/login.js';
import { startPostgres } from './support/postgres.js';
import { program } from './support/programs.js';
import { runProxy } from './support/proxy.js';
import { startRedis } from './support/redis.js';
import { run } from './support/run.js';

const IN_TURN = { policy: 'round-robin' };

async function thrice(ask) {
  return [await ask(), await ask(), await ask()].map((text) => text.trim());
}

it('carries psql, past a backend that is dead', async () => {
  const postgres = await startPostgres();
  const servers = [await deadAddress(), postgres];
  const { proxy, settled } = await runProxy(servers, IN_TURN, { protocol: 'tcp' });
  const url = `postgres://${USER}@${proxy}/shop`;
  const query = 'SELECT generate_series(1, 200000)';
  const rows = await run(program('psql'), ['-XAtc', query, url], { env: { PGPASSWORD: PASSWORD } });
  expect(rows).toBe(Array.from({ length: 200_000 }, (_, i) => `${i + 1}\n`).join(''));
  await settled();
});

it('spreads redis-cli over the servers that pass a redis check', async () => {
  const servers = [await startRedis(), await startRedis()];
  const check = { type: 'redis', password: PASSWORD, interval: '50ms', fall: 1 };
  const sidecar = await runProxy(servers, { ...IN_TURN, check }, { protocol: 'tcp' });
  const { host, port } = hostAndPort(sidecar.proxy);
  const count = () =>
    run(program('redis-cli'), ['-h', host, '-p', port, 'INCR', 'visits'], {
      env: { REDISCLI_AUTH: PASSWORD },
    });
  expect(await thrice(count)).toEqual(['1', '1', '2']);

  await servers[0].stop();
  await eventually(async () =>
    expect((await sidecar.status()).upstreams[0].backends[0].state).toBe('unhealthy'),
  );
  expect(await thrice(count)).toEqual(['2', '3', '4']);
});

it('spreads dig over two DNS servers, and needs no second query when one has stopped', async () => {
  const servers = await Promise.all(
    ['192.0.2.1', '192.0.2.2'].map((ip) => startDnsmasq([`host-record=app.test,${ip}`])),
  );
  const listener = { protocol: 'udp', udp: { responses: 1 } };
  const { proxy, settled } = await runProxy(servers, IN_TURN, listener);
  const { host, port } = hostAndPort(proxy);
  const dig = () =>
    run(program('dig'), ['-r', `@${host}`, '-p', port, '+short', '+tries=1', 'app.test.']);
  expect(await thrice(dig)).toEqual(['192.0.2.1', '192.0.2.2', '192.0.2.1']);
  await servers[0].stop();
  expect(await thrice(dig)).toEqual(['192.0.2.2', '192.0.2.2', '192.0.2.2']);
  await settled();
});

describe('the PROXY protocol with HAProxy', () => {
  const CLIENT = { localAddress: '127.0.0.9' };

  async function startHaproxy(bind, lines) {
    const address = `127.0.0.1:${await freePort()}`;
    const config = `
      global
        maxconn 100
      listen only
        bind ${address} ${bind}
        timeout connect 30s
        timeout client 30s
        timeout server 30s
        ${lines.join('\n')}\n`;
    start(program('haproxy'), ['-db', '-f', tempFile('haproxy.cfg', config)]);
    return address;
  }

  it.each(['send-proxy', 'send-proxy-v2 proxy-v2-options crc32c'])(
    "learns the client's address from %s",
    async (option) => {
      const server = await recordingServer();
      const listener = { proxyProtocol: true, trustedProxies: '127.0.0.1' };
      const { proxy } = await runProxy(server, {}, listener);
      const haproxy = await startHaproxy('', ['mode tcp', `server plimsoll ${proxy} ${option}`]);
      await eventually(() => send(haproxy, '/', CLIENT));
      expect(server.requests[0].headers['x-forwarded-for']).toBe('127.0.0.9');
    },
  );

  it.each(['v1', 'v2'])('tells it in %s, and its checks pass too', async (proxyProtocol) => {
    const haproxy = await startHaproxy('accept-proxy', [
      'mode http',
      'http-request return status 200 content-type text/plain lf-string %[src]',
    ]);
    const check = { path: '/', interval: '50ms', rise: 1 };
    const upstream = { proxyProtocol, check, strict: true };
    const { proxy } = await runProxy(haproxy, upstream, { protocol: 'tcp' });
    expect((await eventually(() => send(proxy, '/', CLIENT))).body).toBe('127.0.0.9');
  });
});
