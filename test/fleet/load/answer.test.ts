import { readPollAnswer } from '../../../src/fleet/load/answer.js';
import { parseLoad } from '../../../src/fleet/load/number.js';
import { ReportReader } from '../../../src/fleet/load/reader.js';

const NOW = Date.parse('2030-01-01T00:00:00Z');
const date = (offsetMs) => new Date(NOW + offsetMs).toUTCString();
const read = (headers, status = 200, body = '1', metric = 'auto') =>
  readPollAnswer(
    { status, fields: Object.entries(headers).flat(), body: Buffer.from(body) },
    new ReportReader(metric),
    NOW,
  );

test.each([
  ['0', 0],
  ['0.00\n', 0],
  [' \t1.5\r\n', 1.5],
  ['.5', 0.5],
  ['1e-3', 0.001],
])('%j is a load', (text, load) => {
  expect(parseLoad(text)).toBe(load);
});

test.each([
  '',
  ' ',
  '-1',
  '0x1',
  '1,5',
  'NaN',
  'Infinity',
  '1e999',
  '1 2',
  '3abc',
  '<html>1</html>',
])('%j is no load', (text) => expect(parseLoad(text)).toBeUndefined());

test.each([
  ['nothing', {}, 0],
  ['max-age', { 'Cache-Control': 'public, max-age=2' }, 2000],
  ['max-age less Age', { 'Cache-Control': 'max-age=5', Age: '3' }, 2000],
  ['max-age before Expires', { 'Cache-Control': 'max-age=1', Expires: date(9000) }, 1000],
  ['no more than a minute', { 'Cache-Control': 'max-age=86400' }, 60_000],
  ['no-store', { 'Cache-Control': 'no-store, max-age=5' }, 0],
  ['s-maxage, which is for shared caches', { 'Cache-Control': 's-maxage=5' }, 0],
  ['Expires', { Expires: date(3000) }, 3000],
  ["Expires on the server's clock", { Date: date(-3600e3), Expires: date(2000 - 3600e3) }, 2000],
  ['Expires in the past', { Expires: date(-1000) }, 0],
  ['an invalid Expires', { Expires: '3000' }, 0],
])('freshness: %s', (_name, headers, freshForMs) => {
  expect(read(headers)).toEqual({ kind: 'number', reading: { value: 1 }, freshForMs });
});

test.each([429, 503])('%d is throttling, and may say for how long', (status) => {
  expect(read({ 'Retry-After': '4' }, status)).toEqual({ kind: 'throttled', retryAfterMs: 4000 });
});

test.each([204, 301, 404, 500])('%d is an unknown load, whatever its body', (status) => {
  expect(read({}, status).kind).toBe('unknown');
});

describe('with an ORCA header', () => {
  const orca = (report) => ({ 'endpoint-load-metrics': `TEXT ${report}` });

  test('it says more than the body, even on a 404 or a 429, but not on an error', () => {
    for (const status of [200, 404, 429])
      expect(read(orca('cpu_utilization=0.3'), status).reading).toEqual({ value: 0.3 });
    expect(read(orca('cpu_utilization=0'), 500).kind).toBe('unknown');
  });

  test('a bad one is passed over for the body', () => {
    expect(read(orca('cpu_utilization=-1')).reading).toEqual({ value: 1 });
  });

  test('one without the chosen metric is not made up for by the body', () => {
    expect(read(orca('cpu_utilization=0.3'), 200, '1', 'named_metrics.queue').kind).toBe('unknown');
  });
});
