import { times } from '../support/lists.js';
import { HOST } from '../support/ports.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate } from './load.js';
import { startOrigin } from './origin.js';
import { residentMb } from './process.js';
import { plimsollArguments, startProxy } from './proxies.js';

const FACTOR = 10;

/** Ten times the connections, the routes or the upstreams. A request takes the last route. */
export async function growth(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const app = { servers: [`${HOST}:${(await startOrigin(stage, 1)).port}`] };
  const routesTo = (count: number, upstreamOf: (index: number) => string): object[] =>
    times(count, (i) => ({
      match: { prefix: i === count - 1 ? '/last' : `/r${i}` },
      upstream: upstreamOf(i),
    }));
  const dimensions = [
    { name: 'connections', base: 100, settings: () => ({ upstreams: { app } }) },
    {
      name: 'routes',
      base: 100,
      settings: (count: number) => ({ upstreams: { app }, routes: routesTo(count, () => 'app') }),
    },
    {
      name: 'upstreams',
      base: 10,
      settings: (count: number) => ({
        upstreams: Object.fromEntries(times(count, (i) => [`u${i}`, app] as const)),
        routes: routesTo(count, (i) => `u${i}`),
      }),
    },
  ];

  const figures: Figure[] = [];
  for (const { name, base, settings } of dimensions) {
    const pair = [];
    for (const count of [FACTOR * base, base]) {
      const proxy = await startProxy(stage, (port) =>
        plimsollArguments(stage, port, settings(count)),
      );
      pair.push({
        ...proxy,
        load: { path: '/last', connections: name === 'connections' ? count : 32 },
      });
    }
    const cpuUs = await interleave(pair, Math.ceil(rounds / 3), (each) =>
      saturate(each, seconds, each.load),
    );
    const sizes = `${FACTOR * base} ${name} over ${base}`;
    figures.push(
      ratio(`CPU a request, ${sizes}`, cpuUs.map(median), 'µs', FACTOR),
      ratio(
        `Peak memory, ${sizes}`,
        pair.map(({ child }) => residentMb(child, 'peak')),
        'MB',
        FACTOR,
      ),
    );
    await Promise.all(pair.map(({ child }) => child.stop()));
  }
  return figures;
}
