import { growth } from '../../../bench/soak/growth.js';
import { judge } from '../../../bench/soak/judge.js';

const DURING = { fromMs: 1010, toMs: 1020 };
const BEFORE = { fromMs: 100, toMs: 110 };
const AFTER = { fromMs: 9000, toMs: 9010 };
const BROKEN = { as: 'broken', error: 'aborted' };
const refused = (error) => ({ as: 'refused', error });
const TERMINATED = refused('connection_terminated');
const REFUSED = refused('connection_refused');
const TIMED_OUT = refused('http_response_timeout');
const BLAMED = { ending: refused('http_request_error'), kind: 'gRPC', tookMs: 2000 };
const UNDELIVERED = { ending: TERMINATED, kind: 'gRPC', uploadBytes: 65_537, fates: [] };
const DENIED = refused('http_request_denied');
const UNHIDDEN = 'a failure that a retry should have hidden';

/** One request, sent at 1000 ms, and delivered to the pod `a` once for each of `fates`. */
function offences({
  kind = 'GET',
  way = 'plain',
  uploadBytes = 0,
  ending = { as: 'whole' },
  body = ending.as === 'whole' ? 'all' : 'start',
  tookMs = 50,
  fates = ['serve'],
  kills = [],
  stalls = [],
  trial = undefined,
  acted = false,
  fieldsDiffer = false,
}) {
  const order = {
    id: 1,
    kind,
    way,
    uploadBytes,
    trial: trial && { name: trial, place: 'listener' },
  };
  const ofAnother = { id: 2, pod: 'a', fate: 'cut' };
  const { findings } = judge({
    outcomes: [{ order, ending, body, fieldsDiffer, acted, fromMs: 1000, toMs: 1000 + tookMs }],
    deliveries: [ofAnother, ...fates.map((fate) => ({ id: 1, pod: 'a', fate }))],
    kills: kills.map((kill) => ({ pod: 'a', ...kill })),
    stalls,
  });
  return findings.map((finding) => finding.split(':')[0]);
}

test.each([
  ['a crossed answer', { body: 'other' }],
  ['a crossed answer', { body: 'other', ending: BROKEN, fates: ['cut'] }],
  ['a cut body taken as whole', { body: 'start', fates: ['cut'] }],
  ['a header or trailer lost or changed', { fieldsDiffer: true, stalls: [DURING] }],
  ['a POST delivered twice', { kind: 'POST', fates: ['drop', 'serve'] }],
  ['a POST delivered twice', { kind: 'gRPC', fates: ['serve', 'serve'], kills: [DURING] }],
  ['a request that never ended', { ending: { as: 'hung' }, stalls: [DURING] }],
  ['an answer broken for no reason', { ending: BROKEN }],
  ['an answer broken for no reason', { ending: BROKEN, kills: [{ ...DURING, pod: 'b' }] }],
  ['an answer broken for no reason', { ending: BROKEN, stalls: [DURING] }],
  [UNHIDDEN, { ending: TERMINATED, fates: ['drop', 'drop'] }],
  [UNHIDDEN, { ending: TERMINATED, fates: ['drop', 'drop'], kills: [AFTER], stalls: [BEFORE] }],
  [UNHIDDEN, { ending: TERMINATED, kills: [DURING] }],
  [UNHIDDEN, { ending: TERMINATED, kind: 'PUT', uploadBytes: 250_000, fates: ['drop'] }],
  [UNHIDDEN, { ending: TERMINATED, kind: 'WebSocket', uploadBytes: 70_000, fates: ['drop'] }],
  [UNHIDDEN, { ending: TERMINATED, kind: 'POST' }],
  [UNHIDDEN, { ending: TERMINATED, kind: 'POST', fates: [], kills: [BEFORE] }],
  [UNHIDDEN, { ending: REFUSED, kind: 'POST', fates: [], kills: [DURING] }],
  [UNHIDDEN, UNDELIVERED],
  [UNHIDDEN, { ending: TERMINATED, way: 'tls', fates: ['drop'] }],
  [UNHIDDEN, { ending: TERMINATED, way: 'inbound' }],
  [UNHIDDEN, { ending: TIMED_OUT, stalls: [DURING] }],
  [UNHIDDEN, { ending: TIMED_OUT, tookMs: 2000 }],
  [UNHIDDEN, { ...BLAMED, stalls: [DURING] }],
  ['a refusal by a filter for no reason', { ending: DENIED, kind: 'POST', fates: ['drop'] }],
  [
    'a refusal by a filter for no reason',
    { ending: DENIED, kind: 'POST', fates: [], stalls: [DURING] },
  ],
  ['a filter that did not act', { trial: 'rewrite' }],
  ['a request that a filter should have stopped', { trial: 'auth.basic', acted: true }],
  ['a cut body taken as whole', { trial: 'files', acted: true, body: 'start', fates: [] }],
])('%s is found in %j', (offence, request) => {
  expect(offences(request)).toEqual([offence]);
});

test.each([
  ['a GET sent again', { fates: ['drop', 'serve'] }],
  ['a client that left', { ending: { as: 'left' } }],
  ['an answer that its pod cut', { ending: BROKEN, fates: ['cut'] }],
  ['an answer whose pod was killed', { ending: BROKEN, kills: [DURING] }],
  ['an answer whose pod froze', { ending: BROKEN, tookMs: 2100, stalls: [DURING] }],
  ['a time-out during a stall', { ending: TIMED_OUT, tookMs: 2000, stalls: [DURING] }],
  ['a GET dropped three times', { ending: TERMINATED, fates: ['drop', 'drop', 'drop'] }],
  ['a last try on a dead pod', { ending: REFUSED, fates: ['drop', 'drop'], kills: [BEFORE] }],
  ['a dropped POST', { ending: TERMINATED, kind: 'POST', fates: ['drop'] }],
  [
    'a POST that a dying pod never read',
    { ending: TERMINATED, kind: 'POST', fates: [], kills: [DURING] },
  ],
  [
    'a GET dropped behind an inbound entry',
    { ending: TERMINATED, way: 'inbound', fates: ['drop'] },
  ],
  ['a 408 to a client that stalled', { ...BLAMED, stalls: [{ ...DURING, ofClient: true }] }],
  ['a refusal that was asked for', { trial: 'auth.basic', acted: true, fates: [] }],
  ['one of a crowd that its limit let pass', { trial: 'rateLimit' }],
])('the rules allow %s', (_name, request) => {
  expect(offences(request)).toEqual([]);
});

test('growth is what goes beyond the allowance', () => {
  const baseline = { heapBytes: 20e6, sockets: 30, timers: 10 };
  expect(growth(baseline, { heapBytes: 22e6, sockets: 38, timers: 0 })).toEqual([]);
  expect(growth(baseline, { heapBytes: 30e6, sockets: 50, timers: 40 })).toEqual([
    'growth in heap: from 20000000 to 30000000',
    'growth in sockets: from 30 to 50',
    'growth in timers: from 10 to 40',
  ]);
});
