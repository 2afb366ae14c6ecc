import { parseConfig } from '../../src/config/load.js';
import { Observation } from '../../src/sidecar/observation.js';
import { Memory } from '../../src/support/memory.js';
import { fakeLimit } from '../support/gauge.js';
import { testRuntime } from '../support/runtime.js';

test('a pressure that comes and goes is logged once, and its end once that has lasted', async () => {
  const runtime = testRuntime();
  const limit = fakeLimit();
  const memory = new Memory(runtime.clock, limit);
  new Observation(parseConfig({}), () => new Map(), {}, {}, runtime).followMemory(memory);
  const told = () => runtime.logs.map(({ msg }) => msg);
  memory.start();

  for (const share of [0.53, 0, 0.53, 0, 0.53, 0]) {
    limit.gauge.share = share;
    await runtime.clock.advance(share ? 1200 : 300);
    expect(memory.pressure).toBe(share ? 'shedding' : 'none');
  }
  expect(told()).toEqual(['memory is short']);

  await runtime.clock.advance(2000);
  expect(told()).toEqual(['memory is short', 'memory has recovered']);
});
