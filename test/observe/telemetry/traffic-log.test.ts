import { traceIdOf } from '../../../src/observe/telemetry/trace-id.js';
import { TrafficLog } from '../../../src/observe/telemetry/traffic-log.js';
import { send } from '../../support/clients.js';
import { FakeClock, testRuntime } from '../../support/runtime.js';
import { httpServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const TRACE = '0123456789abcdef0123456789abcdef';
const SPAN = '00000000000000a1';

test.each([
  ['Traceparent', `00-${TRACE}-${SPAN}-01`, TRACE],
  ['traceparent', `01-${TRACE}-${SPAN}-00-more`, TRACE],
  ['b3', `${TRACE}-${SPAN}-1`, TRACE],
  ['X-B3-TraceId', SPAN, SPAN],
  ['traceparent', `00-${'0'.repeat(32)}-${SPAN}-01`, undefined],
  ['traceparent', `ff-${TRACE}-${SPAN}-01`, undefined],
  ['traceparent', `00-${TRACE}`, undefined],
  ['b3', '0', undefined],
  ['x-b3-traceid', 'a password', undefined],
])('%s: %s gives the trace id %s', (name, value, id) => {
  expect(traceIdOf([name, value])).toBe(id);
});

test('an access line parts the time of earlier tries from that of the last, and of its body', async () => {
  const clock = new FakeClock();
  const responses = [];
  const hold = (_request, response) => responses.push(response);
  const servers = [(await httpServer(hold)).address, (await httpServer(hold)).address];
  const { proxy, logs, backends } = await startSidecar(
    {
      upstreams: { orders: { servers, load: false, retry: { statuses: [503] } } },
      log: { access: true },
    },
    { clock },
  );
  const answer = send(proxy, '/a', { headers: { traceparent: `00-${TRACE}-${SPAN}-01` } });

  await eventually(() => expect(responses).toHaveLength(1));
  clock.tick(10);
  responses[0].writeHead(503).end();
  await eventually(() => expect(responses).toHaveLength(2));
  const backend = `127.0.0.1:${responses[1].socket.localPort}`;
  clock.tick(20);
  responses[1].write('a');
  await eventually(async () => expect((await backends()).map((b) => b.latencyMs)).toContain(20));
  clock.tick(40);
  responses[1].end();
  await answer;

  expect(logs.filter(({ msg }) => msg === 'request')).toMatchObject([
    { status: 200, backend, tries: 2, waitMs: 10, backendMs: 20, durationMs: 70, traceId: TRACE },
  ]);
});

describe('repeated failures', () => {
  function failing() {
    const runtime = testRuntime();
    const traffic = new TrafficLog(false, runtime);
    const fail = (times, error = 'connection_refused', upstream = 'orders') => {
      for (let i = 0; i < times; i++)
        traffic.request({ upstream, refusal: { error, message: '' } });
    };
    return { ...runtime, traffic, fail, counts: () => runtime.logs.map(({ count }) => count) };
  }

  test('are one line at once, and one more for each ten seconds that they last', async () => {
    const { fail, clock, counts } = failing();
    fail(500);
    expect(counts()).toEqual([1]);
    await clock.advance(10_000);
    fail(7);
    expect(counts()).toEqual([1, 499]);
    await clock.advance(20_000);
    expect([counts(), clock.pending]).toEqual([[1, 499, 7], 0]);
    fail(1);
    expect(counts()).toEqual([1, 499, 7, 1]);
  });

  test('hide neither another kind nor another upstream, and are all told at a stop', () => {
    const { fail, traffic, clock, counts } = failing();
    fail(5);
    fail(1, 'connection_timeout');
    fail(1, 'connection_refused', 'search');
    traffic.close();
    expect([counts(), clock.pending]).toEqual([[1, 1, 1, 4], 0]);
  });
});
