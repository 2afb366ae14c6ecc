import { join } from 'node:path';
import OpenAI from 'openai';
import { send } from '../support/clients.js';
import { ROOT, runSidecar } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { eventually } from '../support/wait.js';
import { startDaemon } from './support/daemon.js';

const SERVER = join(ROOT, '.tools/llama/bin/llama-server');
const MODEL = join(ROOT, '.tools/model/model.gguf');
const TOPICS = ['tides', 'anchors', 'sails', 'charts'];

/** llama.cpp behind an inbound entry that reads its queue's gauge. It has a slot for each chat, and no other cache. */
async function startPod() {
  const [app, listen] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const flags =
    `--host 127.0.0.1 --port ${app} --threads 1 --parallel ${TOPICS.length} --ctx-size 8192
    --cache-ram 0 --slot-prompt-similarity 0.5 --metrics --offline --no-webui`.split(/\s+/);
  await startDaemon(SERVER, ['--model', MODEL, ...flags], {
    ready: 'server is listening',
    stopSignal: 'SIGKILL',
  });
  await runSidecar({
    inbound: [{ listen, app: `127.0.0.1:${app}`, streams: 'work' }],
    report: {
      gauge: { url: `http://127.0.0.1:${app}/metrics`, name: 'llamacpp:requests_deferred' },
    },
  });
  const processing = async () =>
    Number(
      /^llamacpp:requests_processing (\d+)/m.exec(
        (await send(`127.0.0.1:${app}`, '/metrics')).body,
      )[1],
    );
  return { listen, processing };
}

async function startCallers(pods, count) {
  const llm = {
    servers: pods.map(({ listen }) => listen),
    affinity: 'prompt',
    load: { timeout: '10s' },
  };
  const sidecars = await Promise.all(
    Array.from({ length: count }, () => runSidecar({ upstreams: { llm } })),
  );
  return sidecars.map((sidecar) => ({
    ...sidecar,
    client: new OpenAI({ baseURL: `http://${sidecar.proxy}/v1`, apiKey: 'none', maxRetries: 0 }),
  }));
}

/** Waits for a report from each pod that is newer than the last chat, since a busy pod is passed over. */
async function seesIdlePods({ status }) {
  const idleSinceMs = performance.now();
  await eventually(async () => {
    const idleMs = performance.now() - idleSinceMs;
    for (const { load, loadAgeMs } of (await status()).upstreams[0].backends) {
      expect(load).toBe(0);
      expect(loadAgeMs).toBeLessThan(idleMs);
    }
  }, 30_000);
}

async function chat({ client }, messages) {
  const stream = await client.chat.completions.create({
    model: 'smol',
    messages,
    max_tokens: 4,
    temperature: 0,
    stream: true,
    stream_options: { include_usage: true },
  });
  const turn = { content: '' };
  for await (const { choices, usage } of stream) {
    turn.content += choices[0]?.delta.content ?? '';
    if (usage) turn.usage = usage;
  }
  return turn;
}

test('later turns find their chat cached, whichever sidecar they pass', async () => {
  const callers = await startCallers([await startPod(), await startPod(), await startPod()], 3);
  const chats = TOPICS.map((topic) => ({
    messages: [{ role: 'system', content: 'You answer in a few words.' }],
    question: `${`Here are my notes on ${topic}. `.repeat(15)}What are they about?`,
    promptTokens: 0,
  }));

  for (let turn = 0; turn < 3; turn++) {
    for (const [index, each] of chats.entries()) {
      each.messages.push({ role: 'user', content: turn === 0 ? each.question : 'Go on.' });
      const caller = callers[(index + turn) % 3];
      await seesIdlePods(caller);
      const { content, usage } = await chat(caller, each.messages);
      expect(content).toMatch(/\w/);
      const cached = usage.prompt_tokens_details.cached_tokens;
      if (turn === 0) expect(cached).toBeLessThan(usage.prompt_tokens / 2);
      else expect(cached).toBeGreaterThanOrEqual(each.promptTokens - 1);
      each.messages.push({ role: 'assistant', content });
      each.promptTokens = usage.prompt_tokens;
    }
  }
  const [{ affinity }] = (await callers[0].status()).upstreams;
  expect(affinity).toEqual({
    requests: { preferred: 4, other: 0, unkeyed: 0 },
    firstTokenMs: expect.any(Number),
  });
}, 300_000);

test('a client that leaves ends its generation', async () => {
  const pod = await startPod();
  const [{ client }] = await startCallers([pod], 1);
  const endless = {
    model: 'smol',
    prompt: 'One, two,',
    stream: true,
    ignore_eos: true,
    max_tokens: 1e6,
  };
  for await (const chunk of await client.completions.create(endless)) {
    expect([chunk.object, await pod.processing()]).toEqual(['text_completion', 1]);
    break;
  }
  await eventually(async () => expect(await pod.processing()).toBe(0), 10_000);
}, 120_000);
