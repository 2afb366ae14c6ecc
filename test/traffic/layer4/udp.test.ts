import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onCleanup } from '../../support/cleanup.js';
import { hostAndPort } from '../../support/clients.js';
import { deadAddress } from '../../support/servers.js';
import { FREE, proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

async function bound() {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  let closed;
  const stop = () => (closed ??= new Promise((resolve) => socket.close(resolve)));
  onCleanup(stop);
  return { socket, stop, address: `127.0.0.1:${socket.address().port}` };
}

/** Answers each datagram with its name and the datagram. With no name, it leaves that to `heard`. */
async function udpServer(name?) {
  const server = { ...(await bound()), heard: [] };
  server.socket.on('message', (datagram, { port, address }) => {
    const reply = (text) => server.socket.send(text, port, address);
    server.heard.push({ datagram, reply });
    if (name !== undefined) reply([Buffer.from(name), datagram]);
  });
  return server;
}

async function udpClient(address) {
  const { socket } = await bound();
  const { host, port } = hostAndPort(address);
  const tell = (text) => socket.send(text, port, host);
  const ask = async (text) => {
    tell(text);
    return String((await once(socket, 'message'))[0]);
  };
  return { tell, ask };
}

async function relayTo(servers, udp = {}, upstream = {}) {
  const listeners = [{ ...FREE, protocol: 'udp', udp }];
  const relay = await proxyTo(servers, { policy: 'round-robin', ...upstream }, { listeners });
  const sessions = (counts) =>
    eventually(async () =>
      expect((await relay.backends()).map(({ inFlight }) => inFlight)).toEqual(counts),
    );
  return { ...relay, sessions };
}

const pair = () => Promise.all(['a:', 'b:'].map(udpServer));

test("a client's datagrams stay on one backend, and each gets its own answers", async () => {
  const { proxy } = await relayTo(await pair());
  const [one, two] = [await udpClient(proxy), await udpClient(proxy)];
  const answers = [await one.ask('1'), await two.ask('2'), await two.ask(''), await one.ask('4')];
  expect(answers).toEqual(['a:1', 'b:2', 'b:', 'a:4']);
});

test('the largest datagram passes whole, as the first of a session', async () => {
  const { proxy } = await relayTo(await udpServer(''));
  const text = 'x'.repeat(65_507);
  expect(await (await udpClient(proxy)).ask(text)).toBe(text);
});

test('a burst at the start of a session arrives whole and in order', async () => {
  const server = await udpServer();
  const client = await udpClient((await relayTo(server)).proxy);
  const burst = Array.from({ length: 100 }, (_, index) => String(index));
  burst.forEach(client.tell);
  await eventually(() =>
    expect(server.heard.map(({ datagram }) => String(datagram))).toEqual(burst),
  );
});

test('with udp.responses, each question is balanced by itself', async () => {
  const { proxy, sessions } = await relayTo(await pair(), { responses: 1 });
  const { ask } = await udpClient(proxy);
  expect([await ask('1'), await ask('2'), await ask('3')]).toEqual(['a:1', 'b:2', 'a:3']);
  await sessions([0, 0]);
});

test('a datagram that is refused goes to another backend', async () => {
  const { proxy, backends } = await relayTo([await deadAddress(), await udpServer('b:')]);
  expect(await (await udpClient(proxy)).ask('1')).toBe('b:1');
  expect(await backends()).toMatchObject([{ failures: 1, inFlight: 0 }, { inFlight: 1 }]);
});

test('a session whose backend has died starts anew on another', async () => {
  const servers = await pair();
  const { proxy, sessions } = await relayTo(servers);
  const client = await udpClient(proxy);
  expect(await client.ask('1')).toBe('a:1');
  await servers[0].stop();
  client.tell('lost');
  await sessions([0, 0]);
  expect(await client.ask('3')).toBe('b:3');
});

test('a full table ends its quietest session', async () => {
  const servers = await Promise.all(['a:', 'b:', 'c:'].map(udpServer));
  const { proxy, sessions } = await relayTo(servers, { sessions: 2 });
  const [one, two, three] = await Promise.all([proxy, proxy, proxy].map(udpClient));
  for (const client of [one, two, one, three]) await client.ask('');
  await sessions([1, 0, 1]);
});

test('silence ends a session, and is a failure only where an answer is owed', async () => {
  for (const [udp, failures] of [
    [{}, 0],
    [{ responses: 1 }, 1],
  ]) {
    const { proxy, backends } = await relayTo(await udpServer(), { idle: '30ms', ...udp });
    (await udpClient(proxy)).tell('hello');
    await eventually(async () =>
      expect(await backends()).toMatchObject([{ requests: 1, inFlight: 0, failures }]),
    );
  }
});

test('a stop waits for an answer that is owed', async () => {
  const server = await udpServer();
  const { proxy, sidecar } = await relayTo(server, { responses: 1 });
  const answer = (await udpClient(proxy)).ask('1');
  const reply = await eventually(() => server.heard[0].reply);
  const stopped = sidecar.stop();
  await new Promise(setImmediate);
  reply('late');
  expect(await answer).toBe('late');
  await stopped;
});
