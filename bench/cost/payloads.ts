// The CPU of HTTP/1.1 requests other than a small GET.
import { times } from '../support/lists.js';
import type { Stage } from '../support/stage.js';
import { beside, interleave, type Figure, type Plan } from './figure.js';
import { saturate, type Load } from './load.js';
import { startOrigin } from './origin.js';
import { PROXIES, startProxy, type Proxy } from './proxies.js';

/** wrk adds `Host` and `Content-Length`, which makes 15. */
const POST_SCRIPT = [
  'wrk.method = "POST"',
  'wrk.body = string.rep("x", 2048)',
  ...times(13, (i) => `wrk.headers["X-Header-${i}"] = "${'value-'.repeat(5)}"`),
].join('\n');

export function postLoad(stage: Stage, seconds: number): Load {
  const options = ['-s', stage.write('post.lua', POST_SCRIPT)];
  return (proxy) => saturate(proxy, seconds, { options });
}

export function largeLoad(seconds: number): Load {
  return (proxy) => saturate(proxy, seconds, { path: '/large', connections: 8 });
}

export async function bodies(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const names = ['Plimsoll', 'nginx', 'Envoy', 'HAProxy'] as const;
  const proxies: Proxy[] = [];
  for (const name of names)
    proxies.push(await startProxy(stage, (port) => PROXIES[name](stage, port, origin.port)));

  const post = await interleave(proxies.slice(0, 3), rounds, postLoad(stage, seconds));
  // nginx is left out, since it would write an answer of this size to a file.
  const large = await interleave(proxies.toSpliced(1, 1), rounds, largeLoad(seconds));
  return [
    beside('a POST of 2 KiB', 'nginx', post, 1, 2.5),
    beside('a POST of 2 KiB', 'Envoy', post, 2),
    beside('an answer of 1 MiB', 'Envoy', large, 1),
    beside('an answer of 1 MiB', 'HAProxy', large, 2),
  ];
}
