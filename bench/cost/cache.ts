import { nginxArguments } from '../support/nginx.js';
import { HOST } from '../support/ports.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate } from './load.js';
import { startOrigin } from './origin.js';
import { plimsollArguments, startProxy, type Command } from './proxies.js';

export const cachingPlimsoll: Command = (stage, port, origin) =>
  plimsollArguments(stage, port, {
    routes: [{ upstream: 'app', cache: { ttl: '1h' } }],
    upstreams: { app: { servers: [`${HOST}:${origin}`] } },
  });

/** A cache hit of 1 KiB. The backend is stopped once both have its answer, so nothing else can pass. */
export async function cache(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const ours = await startProxy(stage, (port) => cachingPlimsoll(stage, port, origin.port));
  const theirs = await startProxy(stage, (port) =>
    nginxArguments(stage, [
      `proxy_cache_path cache keys_zone=answers:1m;
      open_file_cache max=100;
      server {
        listen ${HOST}:${port};
        location / {
          proxy_pass http://${HOST}:${origin.port};
          proxy_cache answers;
          proxy_cache_valid 1h;
        }
      }`,
    ]),
  );
  for (const { port } of [ours, theirs]) await (await fetch(`http://${HOST}:${port}/`)).text();
  await origin.child.stop();
  const cpuUs = await interleave([ours, theirs], rounds, (proxy) => saturate(proxy, seconds));
  return [ratio('CPU, a cache hit, over nginx', cpuUs.map(median), 'µs')];
}
