import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { eventually, gate } from '../support/wait.js';
import { channelTo, startGrpcServer } from './support/grpc.js';

const CALLERS = 12;

/** Pods that answer with their names. */
function startPods(...names) {
  const start = (name) =>
    startGrpcServer({
      unary: (_call, reply) => reply(null, name),
      chat: (call) => call.on('data', () => call.write(name)).on('end', () => call.end()),
    });
  return Promise.all(names.map(start));
}

/** Makes calls from several callers at once, and counts them by answer or by error. */
async function tally(unary, calls, onAnswer = () => undefined) {
  const counts = {};
  let left = calls;
  async function caller() {
    while (left-- > 0) {
      const answer = await unary('hi').catch(({ message }) => message);
      counts[answer] = (counts[answer] ?? 0) + 1;
      onAnswer(answer, counts[answer]);
    }
  }
  await Promise.all(Array.from({ length: CALLERS }, caller));
  return counts;
}

async function ask(chat) {
  chat.write('hi');
  const [name] = await once(chat, 'data');
  return name;
}

describe('one gRPC channel', () => {
  it('spreads over all pods', async () => {
    const { unary } = await channelTo(await startPods('a', 'b', 'c'));

    const counts = await tally(unary, 900);

    expect(Object.keys(counts).sort()).toEqual(['a', 'b', 'c']);
    expect(Math.min(...Object.values(counts))).toBeGreaterThan(150);
  });

  it('loses no call while pods shut down gracefully under load', async () => {
    const [a, b, c] = await startPods('a', 'b', 'c');
    const { unary, sidecar } = await channelTo([a, b, c]);
    const [aStopped, bStopped] = [gate(), gate()];

    const counts = await tally(unary, 1500, (name, count) => {
      if (name === 'a' && count === 50) a.server.tryShutdown(aStopped.open);
      if (name === 'b' && count === 200) b.server.tryShutdown(bStopped.open);
    });

    expect(Object.keys(counts).sort()).toEqual(['a', 'b', 'c']);
    await Promise.all([aStopped.opened, bStopped.opened]);
    await sidecar.settled();
  });

  it('finishes a stream on a pod that has sent GOAWAY, and sends new calls elsewhere', async () => {
    const [a, b] = await startPods('a', 'b');
    const { client, unary } = await channelTo([a, b]);
    const chat = client.chat();
    const leaving = await ask(chat);
    const stopped = gate();

    ({ a, b })[leaving].server.tryShutdown(stopped.open);

    expect(await tally(unary, 100)).toEqual({ [leaving === 'a' ? 'b' : 'a']: 100 });
    expect(await ask(chat)).toBe(leaving);
    expect(await once(chat.end(), 'status')).toMatchObject([{ code: status.OK }]);
    await stopped.opened;
  });

  it("holds more calls at once than a backend's stream limit, and loses none", async () => {
    const held = [];
    const pod = await startGrpcServer(
      { unary: ({ request }, reply) => held.push(() => reply(null, request)) },
      { 'grpc.max_concurrent_streams': 2 },
    );
    const { unary } = await channelTo(pod);
    const messages = Array.from({ length: 25 }, (_, i) => `${i}`);

    const answers = Promise.all(messages.map((message) => unary(message).catch(String)));
    await eventually(() => expect(held).toHaveLength(messages.length));
    held.forEach((reply) => reply());

    expect(await answers).toEqual(messages);
  });

  it('loses no call under load at a stream limit of one', async () => {
    const pod = await startGrpcServer(
      { unary: (_call, reply) => reply(null, 'ok') },
      { 'grpc.max_concurrent_streams': 1 },
    );
    const { unary } = await channelTo(pod);

    expect(await tally(unary, 900)).toEqual({ ok: 900 });
  });
});
