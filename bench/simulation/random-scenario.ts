import { pick } from '../support/random.js';
import type { Scenario } from './scenarios.js';
import { seeded } from './simulate.js';

type Part = Partial<Scenario>;

/** A fleet, the costs of its requests, a fault and a kind of traffic, each drawn by the seed alone. */
export function randomScenario(seed: number): Scenario {
  const random = seeded(-seed);
  const oneOf = <T>(...choices: T[]): T => pick(choices, random);
  const backends = oneOf(2, 3, 4, 6, 10, 20);
  const workMs = oneOf(5, 20, 50, 100);
  const count = Math.ceil(backends * oneOf(0.1, 0.3));
  const everyMs = workMs * oneOf(100, 400);
  const costly = { share: oneOf(0.03, 0.1, 0.3), times: oneOf(5, 12, 25) };
  return {
    backends,
    workMs,
    balancers: oneOf(1, 1, 3, 8, 24),
    workers: oneOf(1, 2, 2, 4, 16),
    load: oneOf(0.1, 0.3, 0.5, 0.65, 0.8),
    ...oneOf<Part>({}, { heavyTail: true }, { costly }, { costly: { ...costly, ownPath: true } }),
    ...oneOf<Part>(
      {},
      {},
      {},
      { fault: { count, slowdown: oneOf(1.5, 3, 8) } },
      { fault: { count, slowdown: oneOf(2, 5), everyMs } },
      { fault: { count: 1, slowdown: oneOf(0.1, 0.3) } },
      { fault: { count: 1, hidden: 0.5, everyMs } },
      { fault: { count: 1, errors: oneOf(0.3, 1), status: oneOf(200, 404, 404, 500) } },
    ),
    ...oneOf<Part>(
      {},
      {},
      { notFound: oneOf(0.05, 0.5) },
      { poison: oneOf(0.1, 0.8) },
      { burst: oneOf(3, 10) },
      { streams: { kind: oneOf('events', 'long polls'), perBackend: oneOf(3, 30) } },
      { scaleUp: { count: Math.floor(backends / 3), slowdown: oneOf(1, 4) } },
    ),
  };
}
