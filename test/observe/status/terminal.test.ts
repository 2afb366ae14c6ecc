import { stripVTControlCharacters } from 'node:util';
import { renderStatus } from '../../../src/observe/status/terminal.js';

const backend = (address, fields = {}) => ({
  ...{ address, pod: null, zone: null, state: 'healthy', why: null, troubled: false },
  ...{ load: null, loadAgeMs: null, loadProblem: null, share: null, latencyMs: null },
  ...{ recentFailures: 0, inFlight: 0, ...fields },
});

const statusWith = (backends, fields = {}) => ({
  ready: true,
  checks: [],
  config: { file: null, loadedAt: '2026-01-01T00:00:00Z', error: null, needsRestart: [] },
  inbound: [],
  changes: [],
  upstreams: [
    {
      ...{ name: 'orders', policy: 'least-load', problem: null, discoveryAgeMs: null },
      ...{ ignoredReports: 0, triesPerSecond: 12.5, fallback: null, backends },
    },
  ],
  ...fields,
});

const TROUBLE = statusWith(
  [
    backend('192.0.2.1:80', { pod: 'a', load: 0.25, loadAgeMs: 120, share: 1, latencyMs: 1234 }),
    backend('192.0.2.2:80', { pod: 'b', state: 'ejected', why: 'it fails', recentFailures: 5 }),
    backend('192.0.2.3:80', { pod: 'c', share: 0, loadProblem: 'it returned 404' }),
  ],
  {
    ready: false,
    checks: [
      { name: 'cache', group: null, ok: false, optional: true, detail: 'refused' },
      { name: 'db', group: null, ok: false, optional: false, detail: '0 of 1 checks pass' },
      { name: 'main', group: 'db', ok: false, optional: false, detail: 'no answer' },
    ],
  },
);

test('it names what blocks readiness, and puts the backends in trouble first', () => {
  expect(renderStatus(TROUBLE, false)).toEqual([
    'Not ready, because of db',
    '  warn  cache   refused (optional)',
    '  fail  db      0 of 1 checks pass',
    '  fail    main  no answer',
    '',
    'Upstream orders: 2 healthy, 1 ejected; 12.5 tries/s; least-load',
    '  BACKEND       POD  STATE    LOAD    AGE  SHARE  LATENCY  ERRORS  IN-FLIGHT  WHY',
    '  192.0.2.2:80  b    ejected     -      -      -        -       5          0  it fails',
    '  192.0.2.1:80  a    healthy  0.25  120ms   100%     1.2s       0          0',
    '  192.0.2.3:80  c    healthy     -      -     0%        -       0          0',
    '  No load report from c (it returned 404)',
  ]);
});

test('colour adds to the text, and changes none of it', () => {
  const coloured = renderStatus(TROUBLE, true);
  expect(coloured[0]).toContain('\x1b[31mNot ready');
  expect(coloured.map(stripVTControlCharacters)).toEqual(renderStatus(TROUBLE, false));
});

test.each([
  [[], 'its source lists no ready backend, so requests are refused'],
  [[backend('a:1', { state: 'draining' })], 'every backend is draining or down'],
])('an upstream with nothing to offer says so', (backends, words) => {
  expect(renderStatus(statusWith(backends), false).join('\n')).toContain(words);
});

test('text from outside cannot drive the terminal, or forge a line', () => {
  const text = 'x\x1b[2J\r\n\x9b\u202e';
  const status = statusWith([backend(text, { pod: text, zone: text, why: text })], {
    checks: [{ name: text, group: null, ok: true, optional: false, detail: text }],
    changes: [{ at: '2026-01-01T00:00:00Z', upstream: text, text }],
  });
  const printed = renderStatus(status, false).join('');
  expect(printed).toMatch(/^[ -~]+$/);
  expect(printed).toContain('x\\u001b[2J\\u000d\\u000a\\u009b\\u202e');
});
