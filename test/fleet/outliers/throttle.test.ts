import { seeded } from '../../support/runtime.js';
import { endpoint, tableOf } from '../../support/table.js';
import { traffic } from '../../support/traffic.js';

const SIX = [...'abcdef'];
const PACES = [
  ['one at a time', { everyMs: 100 }],
  ['overlapping', { everyMs: 10 }],
];

/** `a` answers as told, and the others in 50 ms. */
const allBut = (odd) => (name) => (name === 'a' ? odd() : { ms: 50 });

const instant = allBut(() => ({ ms: 1 }));

describe.each(PACES)('with requests %s', (_name, pace) => {
  test.each([400, 401, 403, 404, 429, 500])(
    'a backend that answers everything with %d at once gets next to nothing',
    (status) => {
      const answer = allBut(() => ({ ms: 1, status }));
      expect(traffic(tableOf(SIX), pace, answer).a).toBeLessThan(0.02);
    },
  );

  test.each([0.1, 0.3, 0.6])('one that refuses %d of its requests gains nothing by it', (share) => {
    const random = seeded();
    const answer = allBut(() => (random() < share ? { ms: 1, status: 403 } : { ms: 50 }));
    expect(traffic(tableOf(SIX), { ...pace, count: 3000 }, answer).a).toBeLessThan(1 / 6);
  });

  test('one of two is contained as well', () => {
    const answer = allBut(() => ({ ms: 1, status: 404 }));
    expect(traffic(tableOf(['a', 'b']), pace, answer).a).toBeLessThan(0.05);
  });

  test('so are two of six', () => {
    const got = traffic(tableOf(SIX), { ...pace, count: 3000 }, (name) =>
      name < 'c' ? { ms: 1, status: 401 } : { ms: 50 },
    );
    expect(got.a + got.b).toBeLessThan(0.04);
  });

  test('its report of an empty queue does not bring the traffic back', () => {
    const table = tableOf(SIX);
    const queue = (inFlight, serviceMs) => ({ value: inFlight, queue: { inFlight, serviceMs } });
    for (const name of SIX) table.report({ [name]: name === 'a' ? queue(0, 0) : queue(3, 50) });
    const answer = allBut(() => ({ ms: 1, status: 404 }));
    expect(traffic(table, pace, answer).a).toBeLessThan(0.02);
  });

  test('nor does a bare number of zero', () => {
    const table = tableOf(SIX);
    for (const name of SIX) table.report({ [name]: name === 'a' ? 0 : 5 });
    const answer = allBut(() => ({ ms: 1, status: 404 }));
    expect(traffic(table, pace, answer).a).toBeLessThan(0.02);
  });

  test('it has its share again once it serves', () => {
    const table = tableOf(SIX);
    traffic(
      table,
      pace,
      allBut(() => ({ ms: 1, status: 404 })),
    );
    traffic(table, pace, () => ({ ms: 50 }));
    expect(traffic(table, pace, () => ({ ms: 50 })).a).toBeCloseTo(1 / 6, 1);
  });

  test.each([
    [404, 0.3],
    [404, 0.9],
    [404, 1],
    [304, 0.7],
  ])('where all answer %d to %d of the requests, none is held back', (status, share) => {
    const random = seeded();
    const got = traffic(tableOf(SIX), { ...pace, count: 6000 }, () =>
      random() < share ? { ms: 1, status } : { ms: 50 },
    );
    for (const name of SIX) expect(Math.abs(got[name] - 1 / 6)).toBeLessThan(0.08);
  });

  test('where all mostly answer 404, a slow backend is still avoided', () => {
    const got = traffic(tableOf(SIX), pace, (name) => ({
      ms: name === 'a' ? 300 : 20,
      status: 404,
    }));
    expect(got.a).toBeLessThan(0.05);
  });

  test('among 404s, one that answers nothing else is still found', () => {
    const random = seeded();
    const got = traffic(tableOf(SIX), pace, (name) =>
      name === 'a' || random() < 0.4 ? { ms: 1, status: 404 } : { ms: 50 },
    );
    expect(got.a).toBeLessThan(0.05);
  });

  const byCounting = (backends) =>
    traffic(tableOf(backends, { policy: 'least-requests' }), pace, instant).a;

  test('a lone backend that answers 200 far sooner than the rest gains nothing by its latency', () => {
    expect(traffic(tableOf(SIX), pace, instant).a).toBeLessThan(1.1 * byCounting(SIX));
  });

  test('nor when reports show it to be the quickest before any other has been tried', () => {
    const table = tableOf(SIX);
    for (const name of SIX) {
      const [inFlight, serviceMs] = name === 'a' ? [0, 1] : [2, 50];
      table.report({ [name]: { value: inFlight, queue: { inFlight, serviceMs } } });
    }
    expect(traffic(table, pace, instant).a).toBeLessThan(1.1 * byCounting(SIX));
  });

  test('nor with a weight', () => {
    const backends = [endpoint('a', 5), ...SIX.slice(1)];
    expect(traffic(tableOf(backends), pace, instant).a).toBeLessThan(1.1 * byCounting(backends));
  });
});

test('a far quicker backend gets more than its share when the others have no room', () => {
  const freeAt = {};
  const table = tableOf(SIX);
  let longestMs = 0;
  // The five others can take a request every 10 ms between them.
  const got = traffic(table, { everyMs: 5, count: 4000 }, (name) => {
    const now = table.clock.now();
    freeAt[name] = Math.max(now, freeAt[name] ?? 0) + (name === 'a' ? 1 : 50);
    longestMs = Math.max(longestMs, freeAt[name] - now);
    return { ms: freeAt[name] - now };
  });
  expect(got.a).toBeGreaterThanOrEqual(0.5);
  expect(longestMs).toBeLessThan(250);
});

test('a quick majority is believed', () => {
  const got = traffic(tableOf(SIX), {}, (name) => ({ ms: name < 'c' ? 100 : 5 }));
  expect(got.a + got.b).toBeLessThan(0.05);
});

test('the last backend gets every request, whatever it answers', () => {
  expect(traffic(tableOf(['a']), {}, () => ({ ms: 1, status: 404 })).a).toBe(1);
});
