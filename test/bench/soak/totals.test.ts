import { countsLeft } from '../../../bench/soak/counts.js';
import { Coverage } from '../../../bench/soak/coverage.js';
import { noEvidence } from '../../../bench/soak/evidence.js';
import { Http2Coverage } from '../../../bench/soak/http2-coverage.js';
import { ordersOfRound } from '../../../bench/soak/orders.js';
import { Reuse } from '../../../bench/soak/reuse.js';
import { PLACES, TRIAL_NAMES } from '../../../bench/soak/trials.js';
import { times } from '../../../bench/support/lists.js';
import { seeded } from '../../../bench/support/random.js';
import { FILTER_NAMES } from '../../../src/config/schema/filters/index.js';

test('every filter but the mirror has a trial', () => {
  const tried = TRIAL_NAMES.map((name) => /^\w+/.exec(name)[0]);
  expect(FILTER_NAMES.filter((name) => !tried.includes(name))).toEqual(['mirror']);
});

test('a filter counts as exercised only where it was seen to act, in any round', () => {
  const outcomes = PLACES.flatMap((place) =>
    TRIAL_NAMES.map((name) => ({
      order: { trial: { name, place } },
      acted: name !== 'cors' || place !== 'inbound',
    })),
  );
  const coverage = new Coverage();
  coverage.add({ ...noEvidence(), outcomes });
  coverage.add({ ...noEvidence(), copies: ['inbound'] });

  expect(coverage.findings()).toEqual([
    'a filter never exercised: mirror (listener)',
    'a filter never exercised: cors (inbound)',
  ]);
  expect(coverage.summary).toBe('48 of 50 filter cases seen');
});

describe('the cases of HTTP/2', () => {
  /** After two rounds' orders, each of which ends as `endingOf` says. */
  function coverageOf(seed, endingOf) {
    const orders = ordersOfRound(840, () => 0, seeded(seed, 'orders')).flat();
    const coverage = new Http2Coverage();
    coverage.add({ outcomes: orders.map((order) => ({ order, ending: { as: endingOf(order) } })) });
    return coverage;
  }
  const asOrdered = (order) => (order.leavesAfterMs ? 'left' : 'whole');

  test.each([1, 2, 3])('are all ordered with seed %i, in over half of the requests', (seed) => {
    const coverage = coverageOf(seed, asOrdered);
    expect(coverage.findings()).toEqual([]);
    expect(parseInt(coverage.summary)).toBeGreaterThan(50);
  });

  test('count only with a whole answer', () => {
    const coverage = coverageOf(1, (order) => (order.stallMs ? 'broken' : asOrdered(order)));
    expect(coverage.findings()).toEqual(['an HTTP/2 case never exercised: a reader that stalls']);
  });
});

describe('the reuse of connections', () => {
  const TLS = 'HTTP/1.1 on TLS';
  const usesOf = (protocol, opened, requests = 100) =>
    times(requests, (index) => ({ protocol, isFirst: index < opened }));

  function findings(uses, discarded = 0) {
    const others = ['HTTP/1.1', 'HTTP/2', 'HTTP/2 on TLS'].flatMap((each) => usesOf(each, 1));
    const reuse = new Reuse();
    reuse.add({ uses: [...others, ...uses], discards: times(discarded, () => TLS) });
    return reuse.findings();
  }

  test('passes at its bounds', () => {
    expect(findings(usesOf(TLS, 75), 10)).toEqual([]);
  });

  test('fails beyond them, however well the other kinds do', () => {
    expect(findings(usesOf(TLS, 76), 11)).toEqual([
      `connections not reused: 76 opened for 100 requests by ${TLS}; the bound is 0.75 for each`,
      `connections not reused: 11 discarded for 100 requests by ${TLS}; the bound is 0.1 for each`,
    ]);
  });

  test('fails if one kind has had no request', () => {
    expect(findings([])).toEqual([`no request reached a pod by ${TLS}`]);
  });
});

test('memory that is held at rest is a count left', () => {
  const metrics = (bytes) =>
    `plimsoll_requests_in_flight 0\nplimsoll_memory_limit_bytes 9\nplimsoll_memory_held_bytes ${bytes}\n`;
  expect(countsLeft(metrics(0))).toEqual([]);
  expect(countsLeft(metrics(7))).toEqual(['a count left at rest: plimsoll_memory_held_bytes 7']);
});
