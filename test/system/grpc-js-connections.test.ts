import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { countFrames } from '../support/frames.js';
import { eventually } from '../support/wait.js';
import { channelTo, openChannel, startGrpcServer } from './support/grpc.js';
import { runProxy } from './support/proxy.js';

const WORKERS = 10;
const CANCELS_EACH = 120;
const PINGING = { 'grpc.keepalive_time_ms': 200 };

async function ask(call, word) {
  call.write(word);
  const [answer] = await once(call, 'data');
  return answer;
}

const finish = async (call) => (await once(call.end(), 'status'))[0].code;

describe('grpc-js, on both sides of the sidecar,', () => {
  it('cancels over a thousand calls on the server, and harms no other', async () => {
    let cancelled = 0;
    const server = await startGrpcServer({
      chat: (call) => call.pipe(call),
      download: (call) => call.on('cancelled', () => cancelled++).write('first'),
    });
    const { client, sidecar } = await channelTo(server);
    const bystander = client.chat();
    expect(await ask(bystander, 'before')).toBe('before');

    await Promise.all(
      Array.from({ length: WORKERS }, async () => {
        for (let i = 0; i < CANCELS_EACH; i++) {
          const call = client.download('hi').on('error', () => undefined);
          await once(call, 'data');
          call.cancel();
        }
      }),
    );

    await eventually(() => expect(cancelled).toBe(WORKERS * CANCELS_EACH));
    expect([await ask(bystander, 'after'), await finish(bystander)]).toEqual(['after', status.OK]);
    await sidecar.settled();
  });

  it('has the keepalive pings of both ends answered while a call is quiet', async () => {
    const server = await startGrpcServer({ chat: (call) => call.pipe(call) }, PINGING);
    const back = await countFrames(server.address);
    const front = await countFrames((await runProxy(back)).proxy);
    const call = openChannel({ proxy: front.address }, PINGING).client.chat();
    expect(await ask(call, 'before')).toBe('before');

    await eventually(() => expect(front.fromServer.PONG).toBeGreaterThanOrEqual(5));
    await eventually(() => expect(back.fromClient.PONG).toBeGreaterThanOrEqual(5));

    expect([await ask(call, 'after'), await finish(call)]).toEqual(['after', status.OK]);
    expect([front.connections(), back.connections()]).toEqual([1, 1]);
  });
});
