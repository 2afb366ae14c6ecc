import fc from 'fast-check';
import { orcaBinary, orcaText, readOrca } from '../../../src/fleet/load/orca.js';
import { ReportReader } from '../../../src/fleet/load/reader.js';

const text = (report) => ['Endpoint-Load-Metrics', report];
const binary = (report) => ['endpoint-load-metrics-bin', report];

// Field 1 as the double 0.5; field 8 as the entry "q" to 3; and field 8 again, with its zero left out.
const MESSAGE = Buffer.from(
  '09000000000000e03f' + '420c0a0171110000000000000840' + '42030a017a',
  'hex',
).toString('base64');
const METRICS = new Map([
  ['cpu_utilization', 0.5],
  ['named_metrics.q', 3],
  ['named_metrics.z', 0],
]);

test.each([
  text('TEXT cpu_utilization=0.5, named_metrics.q=3, named_metrics.z=0'),
  text('TEXT cpu_utilization:0.5,named_metrics.q: 3.0,named_metrics.z:0'),
  text('JSON {"cpu_utilization": 0.5, "named_metrics": {"q": 3, "z": 0}}'),
  text('JSON {"cpuUtilization": 0.5, "namedMetrics": {"q": 3, "z": 0}}'),
  text(`BIN ${MESSAGE}`),
  binary(MESSAGE),
  binary(MESSAGE.replace(/=+$/, '')),
])('%s: %s', (...fields) => {
  expect(readOrca(fields)).toEqual(METRICS);
});

test('the binary field wins, and no field is no report', () => {
  expect(readOrca([...text('TEXT eps=1'), ...binary(MESSAGE)])).toEqual(METRICS);
  expect(readOrca(['Content-Length', '1'])).toBeUndefined();
});

test.each([
  'cpu_utilization=1',
  'TEXT cpu_utilization',
  'TEXT cpu_utilization=',
  'TEXT cpu_utilization=-1',
  'TEXT cpu_utilization=NaN',
  'TEXT cpu_utilization=0x1',
  'TEXT eps=1, eps=-2',
  'TEXT named_metrics.plimsoll_in_flight=1, named_metrics.plimsoll_in_flight=2',
  'JSON [1]',
  'JSON {"eps": null}',
  'JSON {',
  'BIN !!!',
  `BIN ${MESSAGE.slice(0, 8)}`,
  'XML <a/>',
])('%s is bad', (report) => {
  expect(readOrca(text(report))).toBe('bad');
});

test("the counts of vLLM's engines are added up, and their shares are averaged", () => {
  const engine = (waiting, used) =>
    `named_metrics.num_requests_waiting=${waiting}, named_metrics.kv_cache_usage_perc=${used}`;
  const fields = text(`TEXT ${engine('3.0', 0.25)}, ${engine('4.0', 0.5)}, ${engine(0, 0.75)}`);
  expect([...readOrca(fields).values()]).toEqual([7, 0.5]);
  expect(new ReportReader('auto').read(fields)).toEqual({ value: 7 });
});

test('no input makes it throw, or give a number that is negative or not finite', () => {
  const report = fc.oneof(
    fc.uint8Array().map((bytes) => `BIN ${Buffer.from(bytes).toString('base64')}`),
    fc.json().map((json) => `JSON ${json}`),
    fc.string().map((content) => `TEXT ${content}`),
  );
  const sound = (content) => {
    const metrics = readOrca(text(content));
    return (
      metrics === 'bad' || [...metrics.values()].every((value) => value >= 0 && value < Infinity)
    );
  };
  fc.assert(fc.property(report, sound), { seed: 1, numRuns: 2000 });
});

test('what is written reads back, and text holds only keys that Envoy knows', () => {
  expect(orcaBinary(new Map([...METRICS].slice(0, 2)))).toBe(
    Buffer.from(MESSAGE, 'base64').subarray(0, 23).toString('base64').replace(/=+$/, ''),
  );
  expect(
    readOrca(text(orcaText(new Map([...METRICS, ['other', 1], ['named_metrics.a\r\nb', 1]])))),
  ).toEqual(METRICS);
});

describe('the metric that is the load', () => {
  const VLLM = text(
    'TEXT named_metrics.kv_cache_usage_perc=0.4, named_metrics.num_requests_waiting=7',
  );

  test.each([
    ['auto', 7],
    ['named_metrics.kv_cache_usage_perc', 0.4],
    ['num_requests_waiting', 7],
  ])("%s reads vLLM's report as %d", (metric, value) => {
    expect(new ReportReader(metric).read(VLLM)).toEqual({ value });
  });

  test('a report that is bad, or lacks it, is counted', () => {
    const reader = new ReportReader('cpu_utilization');
    expect([reader.read(VLLM), reader.read(text('TEXT ?')), reader.read([])]).toEqual([
      'other',
      'bad',
      undefined,
    ]);
    expect(reader.ignored).toBe(2);
  });
});
