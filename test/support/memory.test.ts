import { BodyBuffer } from '../../src/support/body-buffer.js';
import { Memory, Stall } from '../../src/support/memory.js';
import { fakeLimit } from './gauge.js';
import { FakeClock } from './runtime.js';

const [KIB, MIB] = [1 << 10, 1 << 20];

function budget() {
  const [clock, limit] = [new FakeClock(), fakeLimit()];
  const memory = new Memory(clock, limit);
  memory.start();
  const use = async (share) => {
    limit.gauge.share = share;
    await clock.advance(1000);
    return memory.pressure;
  };
  const stalled = (count) => {
    const cut = [];
    for (let i = 0; i < count; i++) new Stall(memory, () => cut.push(i)).begin();
    return cut;
  };
  return { clock, memory, gauge: limit.gauge, use, stalled };
}

test('it gives up copies first, then reads less, then refuses, and recovers by the same steps', async () => {
  const { memory, use } = budget();
  const onRevoked = jest.fn();
  const copy = new BodyBuffer(memory.retries, onRevoked);
  copy.push(Buffer.alloc(100));
  copy.makeOptional();
  const stateAt = async (share) => [
    await use(share),
    onRevoked.mock.calls.length,
    memory.windowBytes / KIB,
    memory.hasRoomFor('refusing'),
  ];

  expect(await stateAt(0.49)).toEqual(['none', 0, 256, true]);
  expect(await stateAt(0.52)).toEqual(['shedding', 1, 256, true]);
  expect(await stateAt(0.6)).toEqual(['throttling', 1, 16, true]);
  expect(await stateAt(0.66)).toEqual(['refusing', 1, 16, false]);
  expect(await stateAt(0.63)).toEqual(['refusing', 1, 16, false]);
  expect(await stateAt(0.6)).toEqual(['throttling', 1, 16, true]);
  expect(await stateAt(0.4)).toEqual(['none', 1, 256, true]);
  expect(memory.heldBytes).toBe(0);
});

test("the app's own calls are refused later than new requests, and connections last", async () => {
  const { memory, use } = budget();
  const roomAt = async (share) => {
    await use(share);
    return ['refusing', 'refusingNested', 'refusingConnections'].map((it) => memory.hasRoomFor(it));
  };
  expect(await roomAt(0.67)).toEqual([false, true, true]);
  expect(await roomAt(0.72)).toEqual([false, false, true]);
  expect(await roomAt(0.77)).toEqual([false, false, false]);
});

test('garbage turns nobody away, and cuts nothing', async () => {
  const { memory, gauge, use, stalled } = budget();
  const cut = stalled(10);
  for (let turn = 0; turn < 3; turn++) {
    gauge.garbage = 0.7;
    memory.expect(100 * MIB);
    expect(memory.pressure).toBe('none');
  }
  expect([await use(0.2), cut]).toEqual(['none', []]);
});

test('it does not collect without end while memory stays short, and never while it is not', async () => {
  const { clock, memory, gauge, use } = budget();
  await use(0.3);
  expect(gauge.collections).toBe(0);

  gauge.share = 0.9;
  for (let turn = 0; turn < 1000; turn++) {
    memory.expect(100 * MIB);
    await clock.advance(10);
  }

  expect(gauge.collections).toBeLessThanOrEqual(21);
});

test("a heap near V8's own limit is pressure too", async () => {
  const { gauge, use } = budget();
  gauge.heapShare = 0.7;
  expect(await use(0.1)).toBe('refusing');
});

test('a burst is stopped by its reserves before it has taken anything, and those fade', async () => {
  const { clock, memory } = budget();
  const cohorts = [];
  while (memory.hasRoomFor('refusing') && cohorts.length < 1000) cohorts.push(memory.reserve(MIB));
  expect(cohorts.length).toBeLessThan(670);

  await clock.advance(3000);
  expect(memory.pressure).toBe('none');
  for (const cohort of cohorts) memory.release(cohort, MIB);
  expect(cohorts[0].bytes).toBe(0);
});

test('the window narrows when the requests under way could not all fill a wide one', async () => {
  const { clock, memory } = budget();
  const cohorts = Array.from({ length: 1000 }, () => memory.reserve(80 * KIB));
  expect([memory.pressure, memory.windowBytes]).toEqual(['none', 64 * KIB]);
  for (const cohort of cohorts) memory.release(cohort, 80 * KIB);
  await clock.advance(1000);
  expect(memory.windowBytes).toBe(256 * KIB);
});

test('at the brink, the transfers that have stalled longest are cut, and no more than must be', async () => {
  const { clock, memory, gauge, use, stalled } = budget();
  const cut = stalled(5000);
  await use(0.8);
  expect(cut).toEqual([]);

  gauge.share = 0.86;
  for (let turn = 0; turn < 5; turn++) {
    memory.expect(100 * MIB);
    await clock.advance(0);
  }

  expect(cut.slice(0, 3)).toEqual([0, 1, 2]);
  // A tenth of the room, at 64 KiB each.
  expect(Math.abs(cut.length - 1600)).toBeLessThan(2);
  expect(memory.counts.cut).toBe(cut.length);
});

test('a transfer that has long been stalled is cut only when it keeps new requests out', async () => {
  const { clock, use, stalled } = budget();
  const old = stalled(1);
  await use(0.6);
  await clock.advance(60_000);
  expect(old).toEqual([]);

  const recent = stalled(1);
  await use(0.66);

  expect([old, recent]).toEqual([[0], []]);
});

test('with no limit there is no timer, and no pressure', () => {
  const clock = new FakeClock();
  const memory = new Memory(clock);
  memory.start();
  memory.reserve(2 ** 40);
  expect([clock.pending, memory.pressure]).toEqual([0, 'none']);
});
