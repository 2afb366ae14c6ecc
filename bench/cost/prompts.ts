// What `affinity: prompt` costs for a body of 100 KB.
import { times } from '../support/lists.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate } from './load.js';
import { startOrigin } from './origin.js';
import { plimsollArguments, startProxy, type Proxy } from './proxies.js';

const LINE =
  'Prose has "quotes" now and then, and a break after each line of about this length or so.\n';
const prose = (bytes: number): string => LINE.repeat(Math.round(bytes / LINE.length));

const PROMPTS = {
  'a document': [{ role: 'user', content: prose(100_000) }],
  'a system prompt': [
    { role: 'system', content: prose(100_000) },
    { role: 'user', content: 'Hello' },
  ],
  'a chat of 50 messages': times(50, (i) => ({
    role: i % 2 ? 'assistant' : 'user',
    content: prose(2000),
  })),
};

export async function prompts(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 8);
  const servers = origin.hosts.map((host) => `${host}:${origin.port}`);
  const proxies: Proxy[] = [];
  for (const affinity of ['prompt', undefined]) {
    const settings = { upstreams: { app: { servers, affinity } } };
    proxies.push(await startProxy(stage, (port) => plimsollArguments(stage, port, settings)));
  }

  const figures: Figure[] = [];
  for (const [name, messages] of Object.entries(PROMPTS)) {
    const body = JSON.stringify({ model: 'a', messages });
    const script = stage.write('prompt.lua', `wrk.method = "POST"\nwrk.body = [==[${body}]==]`);
    const cpuUs = await interleave(proxies, rounds, (proxy) =>
      saturate(proxy, seconds, { options: ['-s', script] }),
    );
    figures.push(ratio(`CPU, 100 KB of ${name}, affinity over none`, cpuUs.map(median), 'µs', 2));
  }
  return figures;
}
