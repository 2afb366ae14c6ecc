import { seeded } from '../../support/runtime.js';
import { avoiding } from '../../support/table.js';
import { ejectingTable } from '../../support/traffic.js';

function ejecting(names, passive = {}) {
  const table = ejectingTable(names, { passive });
  const end = (lease, outcome) => {
    if (typeof outcome === 'number') lease.answered(outcome);
    if (outcome === 'cut') lease.fail('it was cut');
    lease.release();
  };
  /** Ends one request on this backend for each outcome: a status, 'cut' or 'left'. */
  const gets = (name, ...outcomes) => {
    const others = table.upstream.backends.filter((each) => each !== table.backend(name));
    for (const outcome of outcomes.flat()) end(table.upstream.lease(avoiding(...others)), outcome);
  };
  return { ...table, end, gets };
}

const times = (count, outcome) => Array(count).fill(outcome);

test('maxFails failures in a row eject a backend, with the reason', () => {
  const { gets, ejected, backend, shares } = ejecting(['a', 'b']);
  gets('a', 500, 'cut', 503, 'cut');
  expect(ejected()).toEqual([]);
  gets('a', 502);
  expect(backend('a')).toMatchObject({
    state: 'ejected',
    reason: '5 failures in a row; the last: it returned 502',
  });
  expect(shares(200).a).toBe(0);
});

test('a success ends the row; a 4xx is a success, and a client that left is neither', () => {
  const { gets, ejected } = ejecting(['a', 'b']);
  gets('a', times(4, 500), 404, times(4, 500), times(20, 'left'));
  expect(ejected()).toEqual([]);
  gets('a', 500);
  expect(ejected()).toEqual(['a']);
});

test('failures further apart than failTimeout do not add up', () => {
  const { gets, ejected, clock } = ejecting(['a', 'b']);
  for (let i = 0; i < 10; i++) {
    gets('a', 500);
    clock.tick(3000);
  }
  expect(ejected()).toEqual([]);
});

test('the statuses can be set, and ejection turned off', () => {
  const { gets, ejected } = ejecting(['a', 'b'], { statuses: [429] });
  gets('a', times(9, 500));
  gets('b', times(5, 429));
  expect(ejected()).toEqual(['b']);
  const off = ejecting(['a', 'b'], { maxFails: 0 });
  off.gets('a', times(50, 'cut'));
  expect(off.ejected()).toEqual([]);
});

describe('an ejected backend', () => {
  async function out() {
    const table = ejecting(['a', 'b'], { maxBackOff: '30s' });
    table.gets('a', times(5, 500));
    /** Waits for the trial, and gives it with the seconds that it took. */
    const trial = async () => {
      for (let seconds = 1; ; seconds++) {
        await table.clock.advance(1000);
        const lease = table.upstream.lease();
        if (lease.backend === table.backend('a')) return { lease, seconds };
        lease.release();
      }
    };
    return { ...table, trial };
  }

  test('gets one trial request, and returns if that works', async () => {
    const { trial, shares, end, backend } = await out();
    const { lease, seconds } = await trial();
    expect(seconds).toBe(10);
    expect(shares(50).a).toBe(0);
    end(lease, 200);
    expect(backend('a').state).toBe('healthy');
    expect(shares(200).a).toBeGreaterThan(0.3);
  });

  test('waits twice as long after each failed trial, up to maxBackOff', async () => {
    const { trial, end } = await out();
    const waits = [];
    for (let i = 0; i < 4; i++) {
      const { lease, seconds } = await trial();
      waits.push(seconds);
      end(lease, 'cut');
    }
    expect(waits).toEqual([10, 20, 30, 30]);
  });

  test('waits longer if it fails again soon, and not if it has held up', async () => {
    const { trial, end, gets, clock } = await out();
    end((await trial()).lease, 200);
    gets('a', times(5, 500));
    const second = await trial();
    expect(second.seconds).toBe(20);
    end(second.lease, 200);
    clock.tick(60_000);
    gets('a', times(5, 500));
    expect((await trial()).seconds).toBe(10);
  });

  test('gets another trial at once if the client gave up', async () => {
    const { trial, end } = await out();
    end((await trial()).lease, 'left');
    expect((await trial()).seconds).toBe(1);
  });

  test('returns if its trial is a stream that goes on and on', async () => {
    const { trial, clock, backend } = await out();
    (await trial()).lease.answered(200);
    await clock.advance(10_000);
    expect(backend('a').state).toBe('healthy');
  });

  test('gets another trial in time if its first has no answer', async () => {
    const { trial, backend } = await out();
    (await trial()).lease.sent();
    expect((await trial()).seconds).toBe(30);
    expect(backend('a').reason).toBe('its trial request has had no answer');
  });

  test.each([
    [500, 'healthy'],
    ['cut', 'ejected'],
  ])('whose trial ends in %s while the others fail too is %s', async (outcome, state) => {
    const { trial, end, gets, backend } = await out();
    const { lease } = await trial();
    gets('b', 500, 200, 500, 500);
    end(lease, outcome);
    expect(backend('a').state).toBe(state);
  });

  test('returns if the others leave', async () => {
    const { set, backend } = await out();
    set(['a']);
    expect(backend('a').state).toBe('healthy');
  });
});

test.each([
  [1, '50%', 0],
  [2, '10%', 1],
  [3, '50%', 1],
  [10, '50%', 5],
  [4, '100%', 3],
])('of %d failing backends, with maxEjected %s, %d are ejected', (size, maxEjected, count) => {
  const names = Array.from({ length: size }, (_, index) => `pod${index}`);
  const { gets, ejected } = ejecting(names, { maxEjected });
  for (const name of names) gets(name, times(5, 500));
  expect(ejected()).toHaveLength(count);
});

describe('error rates', () => {
  function run(rates, passive = {}) {
    const { gets, ejected, clock } = ejecting(Object.keys(rates), { maxFails: 1000, ...passive });
    const random = seeded(3);
    for (let i = 0; i < 2000; i++) {
      // An ejected backend's outcomes would land on another.
      for (const [name, rate] of Object.entries(rates))
        if (!ejected().includes(name)) gets(name, random() < rate ? 500 : 200);
      clock.tick(20);
    }
    return ejected();
  }

  test("one far above its peers' is ejected, though its failures are not in a row", () => {
    expect(run({ a: 0.01, b: 0.3, c: 0.01, d: 0 })).toEqual(['b']);
    expect(run({ a: 0.01, b: 0.3, c: 0.01, d: 0 }, { outliers: false })).toEqual([]);
  });

  test.each([0.05, 0.3])('none is when all fail at %d', (rate) => {
    expect(run({ a: rate, b: rate, c: rate, d: rate })).toEqual([]);
  });
});
