import { once } from 'node:events';
import { Metadata, status } from '@grpc/grpc-js';
import { gate } from '../support/wait.js';
import { channelTo, startGrpcServer } from './support/grpc.js';

const WORDS = Array.from({ length: 200 }, (_, i) => `${i} `.repeat(i * 10));

const serve = async (handlers) => channelTo(await startGrpcServer(handlers));

function metadata(entries) {
  const result = new Metadata();
  for (const [key, value] of Object.entries(entries)) result.add(key, value);
  return result;
}

describe('grpc-js, through the sidecar,', () => {
  it('makes a unary call with a large message', async () => {
    const { unary } = await serve({ unary: ({ request }, reply) => reply(null, `${request}!`) });
    const message = 'abc'.repeat(1 << 20);

    expect((await unary(message)) === `${message}!`).toBe(true);
  });

  it('streams to the server', async () => {
    const { client } = await serve({
      upload: async (call, reply) => reply(null, (await call.toArray()).join()),
    });

    const answer = await new Promise((resolve) => {
      const call = client.upload((error, value) => resolve(error ?? value));
      WORDS.forEach((word) => call.write(word));
      call.end();
    });

    expect(answer).toBe(WORDS.join());
  });

  it('streams from the server', async () => {
    const { client } = await serve({
      download(call) {
        WORDS.forEach((word) => call.write(word));
        call.end();
      },
    });

    expect(await client.download('all').toArray()).toEqual(WORDS);
  });

  it('streams both ways, each message waiting for the answer to the last', async () => {
    const { client, sidecar } = await serve({ chat: (call) => call.pipe(call) });
    const call = client.chat();

    for (const word of WORDS) {
      call.write(word);
      expect(await once(call, 'data')).toEqual([word]);
    }
    call.end();

    expect(await once(call, 'status')).toMatchObject([{ code: status.OK }]);
    await sidecar.settled();
  });

  it('passes metadata both ways, and trailers', async () => {
    const sent = { tenant: 'shop', 'key-bin': Buffer.from([0, 255, 10]) };
    const { client } = await serve({
      unary(call, reply) {
        call.sendMetadata(metadata({ tenant: call.metadata.get('tenant')[0] }));
        reply(null, 'ok', metadata({ 'key-bin': call.metadata.get('key-bin')[0] }));
      },
    });

    const call = client.unary('hi', metadata(sent), () => undefined);
    const [[head], [end]] = await Promise.all([once(call, 'metadata'), once(call, 'status')]);

    expect(head.get('tenant')).toEqual([sent.tenant]);
    expect(end.metadata.get('key-bin')).toEqual([sent['key-bin']]);
  });

  it("gets the server's own error, with its details and trailers", async () => {
    const error = { code: status.NOT_FOUND, details: 'no café, 100%' };
    const { unary } = await serve({
      unary: (_call, reply) => reply({ ...error, metadata: metadata({ hint: 'tea' }) }),
    });

    const failure = await unary('hi').catch((thrown) => thrown);

    expect(failure).toMatchObject(error);
    expect(failure.metadata.get('hint')).toEqual(['tea']);
  });

  it('tells the server its deadline', async () => {
    const { unary } = await serve({ unary: (call, reply) => reply(null, `${call.getDeadline()}`) });
    const deadline = Date.now() + 3_600_000;

    expect(Math.abs(Number(await unary('hi', { deadline })) - deadline)).toBeLessThan(60_000);
  });

  it('has a call ended on both sides by its deadline', async () => {
    const cancelled = gate();
    const { unary, sidecar } = await serve({
      unary: (call) => call.on('cancelled', cancelled.open),
    });

    await expect(unary('hi', { deadline: Date.now() + 2000 })).rejects.toMatchObject({
      code: status.DEADLINE_EXCEEDED,
    });

    await cancelled.opened;
    await sidecar.settled();
  });

  it('cancels a call on the server before it has answered', async () => {
    const arrived = gate();
    const { client, sidecar } = await serve({ unary: (call) => arrived.open(call) });
    const call = client.unary('hi', () => undefined);
    const served = await arrived.opened;

    call.cancel();

    await once(served, 'cancelled');
    await sidecar.settled();
  });

  it('cancels a call on the server in mid-stream', async () => {
    const cancelled = gate();
    const { client, sidecar } = await serve({
      chat: (call) => call.on('cancelled', cancelled.open).write('first'),
    });
    const call = client.chat().on('error', () => undefined);
    await once(call, 'data');

    call.cancel();

    await cancelled.opened;
    await sidecar.settled();
  });
});
