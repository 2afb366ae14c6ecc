import fc from 'fast-check';
import { readPollAnswer } from '../../src/fleet/load/answer.js';
import { formatLoad, MAX_LOAD_DIGITS, parseLoad, writeLoad } from '../../src/fleet/load/number.js';
import { readOrca } from '../../src/fleet/load/orca.js';
import { ReportReader } from '../../src/fleet/load/reader.js';
import { bytesField, doubleField } from '../../src/support/protobuf.js';
import { damaged, holds, textOf } from './support.js';

const load = fc.double({ min: 0, max: 1e15, noNaN: true });

describe('a load', () => {
  const space = textOf(' ', '\t', '\r', '\n');

  holds(
    'is read in any decimal notation, with white space around it',
    [load, space, space],
    (value, before, after) => {
      for (const spelled of [String(value), value.toExponential().toUpperCase(), `00${value}`]) {
        expect(parseLoad(before + spelled + after)).toBe(value);
      }
    },
  );

  holds(
    'is what JavaScript reads, less signs, other bases and infinities',
    [damaged(load.map(String), '-+.,_ex0 \0I')],
    (text) => {
      const isPlain = /^ *[\d.][\d.e+-]* *$/.test(text) && Number.isFinite(Number(text));
      expect(parseLoad(text)).toBe(isPlain ? Math.min(Number(text), 1e15) : undefined);
    },
  );

  holds(
    'is written in plain digits, to four places',
    [fc.double({ min: 0, noNaN: true })],
    (value) => {
      const meant = Math.min(value, 1e15);
      expect(formatLoad(value)).toMatch(/^\d+(\.\d{1,4})?$/);
      expect(Math.abs(Number(formatLoad(value)) - meant)).toBeLessThan(5.001e-5 + meant * 1e-15);
    },
  );

  holds(
    'is written to bytes as it is to text',
    [
      fc.oneof(
        fc.double({ min: 0, noNaN: true }),
        fc.tuple(fc.nat(), fc.nat(9)).map(([digits, places]) => digits / 10 ** places),
        fc.nat(8).map((power) => 10 ** (power - 4)),
      ),
    ],
    (value) => {
      const bytes = Buffer.alloc(1 + MAX_LOAD_DIGITS);
      expect(bytes.toString('latin1', 1, writeLoad(value, bytes, 1))).toBe(formatLoad(value));
    },
  );
});

describe('the answer to a poll', () => {
  const NOW_MS = Date.UTC(2030, 0, 1);
  const read = (status, fields, body = '7') =>
    readPollAnswer(
      { status, fields, body: Buffer.from(body), truncated: false },
      new ReportReader('auto'),
      NOW_MS,
    );
  const date = fc.date({ noInvalidDate: true }).map((each) => each.toUTCString());
  const field = fc.tuple(
    fc.constantFrom('Cache-Control', 'Expires', 'Date', 'Age', 'Retry-After'),
    fc.oneof(
      damaged(date, ':-9 '),
      textOf('max-age=', 'no-cache', '"', ', ', '-', '1', '9'.repeat(200)),
    ),
  );

  holds(
    'never puts the next one off for over a minute',
    [fc.constantFrom(200, 429, 503), fc.array(field)],
    (status, fields) => {
      const { freshForMs, retryAfterMs } = read(status, fields.flat());
      const waitMs = status === 200 ? freshForMs : retryAfterMs;
      expect(waitMs).toBeGreaterThanOrEqual(0);
      expect(waitMs).toBeLessThanOrEqual(60_000);
    },
  );

  holds(
    "expires alike, however wrong the server's clock is",
    [fc.nat(60), fc.integer({ min: -1e9, max: 1e9 })],
    (seconds, skew) => {
      const time = (later) => new Date(NOW_MS + (skew + later) * 1000).toUTCString();
      expect(read(200, ['Date', time(0), 'Expires', time(seconds)]).freshForMs).toBe(
        seconds * 1000,
      );
    },
  );
});

describe('an ORCA report', () => {
  const read = (report) => readOrca(['endpoint-load-metrics', report]);
  const named = fc.uniqueArray(fc.tuple(fc.stringMatching(/^[\w.:/-]{1,12}$/), load), {
    selector: ([name]) => name,
    minLength: 1,
  });
  const entry = ([name, value]) =>
    bytesField(8, Buffer.concat([doubleField(2, value), bytesField(1, Buffer.from(name))]));
  const message = (cpu, entries) => Buffer.concat([doubleField(1, cpu), ...entries.map(entry)]);
  const binary = (bytes) => `BIN ${bytes.toString('base64')}`;
  const spellings = (cpu, entries) => [
    `TEXT cpu_utilization=${cpu}, ${entries.map(([name, value]) => `named_metrics.${name}:${value}`)}`,
    `JSON ${JSON.stringify({ cpuUtilization: cpu, namedMetrics: Object.fromEntries(entries) })}`,
    binary(message(cpu, entries)),
  ];
  const metricsOf = (cpu, entries) =>
    new Map([
      ['cpu_utilization', cpu],
      ...entries.map(([name, value]) => [`named_metrics.${name}`, value]),
    ]);

  holds('means the same in all three formats', [load, named], (cpu, entries) => {
    for (const report of spellings(cpu, entries))
      expect(read(report)).toEqual(metricsOf(cpu, entries));
  });

  holds(
    'is bad as a whole for one bad entry',
    [load, named, fc.constantFrom(-1, -1e-9, NaN, Infinity), fc.nat()],
    (cpu, entries, bad, place) => {
      const spoiled = entries.toSpliced(place % entries.length, 0, ['one more entry', bad]);
      expect(spellings(cpu, spoiled).map(read)).toEqual(['bad', 'bad', 'bad']);
    },
  );

  holds(
    'keeps its meaning beside protobuf fields of a later version',
    [load, named, fc.integer({ min: 10, max: 2 ** 29 - 1 }), fc.uint8Array()],
    (cpu, entries, number, bytes) => {
      const extended = [
        bytesField(number, Buffer.from(bytes)),
        message(cpu, entries),
        doubleField(number, -1),
      ];
      expect(read(binary(Buffer.concat(extended)))).toEqual(metricsOf(cpu, entries));
    },
  );

  holds(
    'is bad when its protobuf is cut inside a field',
    [load, named, fc.nat()],
    (cpu, entries, cut) => {
      const missing = 1 + (cut % (entry(entries.at(-1)).length - 1));
      expect(read(binary(message(cpu, entries).subarray(0, -missing)))).toBe('bad');
    },
  );

  const report = fc.tuple(load, named).chain((parts) => fc.constantFrom(...spellings(...parts)));
  holds(
    'is bad, or holds only loads, however it is damaged',
    [damaged(report, '-=:,"{}[]e/9A')],
    (text) => {
      const metrics = read(text);
      if (metrics === 'bad') return;
      expect([...metrics.values()].filter((value) => !(value >= 0 && value <= 1e15))).toEqual([]);
    },
  );
});
