import { ROOT_CONTEXT } from '@opentelemetry/api';
import { TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace-base';
import { createHash } from 'node:crypto';
import { tracingSettings } from '../../../src/observe/tracing/settings.js';
import { http2Client, send, send2 } from '../../support/clients.js';
import { runSidecar } from '../../support/command.js';
import { GRPC } from '../../support/filters.js';
import { grpcServer, MESSAGE } from '../../support/grpc.js';
import { deadAddress, recordingServer } from '../../support/servers.js';
import { eventually } from '../../support/wait.js';

const [TRACE, PARENT] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const traceparent = (flags) => `00-${TRACE}-${PARENT}-${flags}`;

async function traced(tracing, { before = [], env, ...settings } = {}) {
  const app = await recordingServer();
  const orders = { servers: [...before, app.address], load: false, policy: 'round-robin' };
  const sidecar = await runSidecar({ upstreams: { orders }, tracing, ...settings }, { env });
  const passed = async (headers) => {
    expect((await send(sidecar.proxy, '/a?key=hunter2', { headers })).status).toBe(200);
    return app.requests.at(-1).headers;
  };
  return { ...sidecar, passed };
}

const attributesOf = ({ attributes }) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

const spansAt = ({ requests }) =>
  requests.flatMap(({ body }) => JSON.parse(body).resourceSpans[0].scopeSpans[0].spans);

test("a hop and each of its tries are spans of the caller's trace, which goes on under the try", async () => {
  const collector = await recordingServer('{}');
  const it = await traced(
    { endpoint: collector.url, sample: '0%' },
    { before: [await deadAddress()] },
  );
  const headers = await it.passed({ traceparent: traceparent('01'), tracestate: 'a=b' });

  await eventually(() => expect(spansAt(collector)).toHaveLength(3));
  const [failed, served, hop] = spansAt(collector);
  expect(hop).toMatchObject({ traceId: TRACE, parentSpanId: PARENT, name: 'GET orders', kind: 2 });
  expect(failed).toMatchObject({ parentSpanId: hop.spanId, kind: 3, status: { code: 2 } });
  expect(served).toMatchObject({ parentSpanId: hop.spanId, status: { code: 0 } });
  expect(headers).toMatchObject({
    traceparent: `00-${TRACE}-${served.spanId}-01`,
    tracestate: 'a=b',
  });
  expect(collector.requests[0].url).toBe('/v1/traces');
  expect(collector.requests[0].body.toString()).not.toContain('hunter2');
});

test.each([
  ['OK', 0, { hop: 0, attempt: 0 }],
  ['NOT_FOUND', 5, { hop: 0, attempt: 2 }],
  ['INTERNAL', 13, { hop: 2, attempt: 2 }],
])(
  'the spans of a gRPC call that ends %s name its method and its status',
  async (_name, code, errors) => {
    const collector = await recordingServer('{}');
    const { proxy } = await runSidecar({
      upstreams: { orders: { servers: [(await grpcServer(String(code))).address], load: false } },
      tracing: { endpoint: collector.url, sample: '100%' },
    });
    await send2(http2Client(proxy), { ...GRPC, ':path': '/shop.Orders/Get' }, MESSAGE);

    await eventually(() => expect(spansAt(collector)).toHaveLength(2));
    const [attempt, hop] = spansAt(collector);
    expect({ hop: hop.status.code, attempt: attempt.status.code }).toEqual(errors);
    for (const span of [attempt, hop]) {
      expect(span.name).toBe('shop.Orders/Get');
      expect(attributesOf(span)).toMatchObject({
        'rpc.system': 'grpc',
        'rpc.service': 'shop.Orders',
        'rpc.method': 'Get',
        'rpc.grpc.status_code': code,
        'http.response.status_code': 200,
      });
    }
  },
);

test('a request that is not sampled passes untouched, and one with a broken header begins a trace', async () => {
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: (await recordingServer('{}')).url,
    OTEL_TRACES_SAMPLER: 'parentbased_always_on',
  };
  const it = await traced({}, { env });
  expect((await it.passed({ traceparent: traceparent('00') })).traceparent).toBe(traceparent('00'));
  const begun = await it.passed({ traceparent: 'nonsense', tracestate: 'a=b' });
  expect([begun.traceparent, begun.tracestate]).toEqual([
    expect.stringMatching(/^00-\w{32}-\w{16}-01$/),
    undefined,
  ]);
});

test.each([
  [{ remove: 'tracestate' }, undefined],
  [{ set: { tracestate: 'c=d' } }, 'c=d'],
])(
  'a route with requestHeaders %j has the last word on tracestate',
  async (requestHeaders, sent) => {
    const listeners = [{ listen: '127.0.0.1:0', routes: [{ upstream: 'orders', requestHeaders }] }];
    const it = await traced({ endpoint: (await recordingServer('{}')).url }, { listeners });
    const headers = await it.passed({ traceparent: traceparent('01'), tracestate: 'a=b' });
    expect(headers.tracestate).toBe(sent);
  },
);

test('a request that one hop has not sampled is not sampled by the next', async () => {
  const endpoint = (await recordingServer('{}')).url;
  const first = await traced({ endpoint, sample: '0%' });
  const { traceparent: decided } = await first.passed({});
  expect(decided).toMatch(/^00-\w{32}-\w{16}-0[02]$/);
  const second = await traced({ endpoint, sample: '100%' });
  expect((await second.passed({ traceparent: decided })).traceparent).toBe(decided);
});

test("traceidratio decides by the trace's id, as OpenTelemetry's own sampler does", async () => {
  const env = { OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '0.5' };
  const it = await traced({ endpoint: (await recordingServer('{}')).url }, { env });
  const sampler = new TraceIdRatioBasedSampler(0.5);
  for (let i = 0; i < 20; i++) {
    const id = createHash('md5').update(String(i)).digest('hex');
    const { decision } = sampler.shouldSample(ROOT_CONTEXT, id);
    const sent = await it.passed({ traceparent: `00-${id}-${PARENT}-0${i % 2}` });
    expect(sent.traceparent).toMatch(new RegExp(`^00-${id}-.*-0${decision ? 1 : 0}$`));
  }
});

test('spans have the attributes that the conventions for HTTP require', async () => {
  const collector = await recordingServer('{}');
  const [dead, app] = [
    await deadAddress(),
    await recordingServer('', (_request, response) => response.writeHead(500).end()),
  ];
  const { proxy } = await runSidecar({
    upstreams: { orders: { servers: [dead, app.address], load: false, policy: 'round-robin' } },
    tracing: { endpoint: collector.url, sample: '100%' },
  });
  await send(proxy, '/a?key=hunter2', { method: 'PURGE' });

  await eventually(() => expect(spansAt(collector)).toHaveLength(3));
  const common = { 'http.request.method': '_OTHER', 'http.request.method_original': 'PURGE' };
  expect(spansAt(collector).map(attributesOf)).toMatchObject([
    { ...common, 'url.full': `http://${dead}/a`, 'error.type': 'connection_refused' },
    {
      'server.address': '127.0.0.1',
      'server.port': app.port,
      'error.type': '500',
      'http.request.resend_count': 1,
    },
    { ...common, 'url.path': '/a', 'url.scheme': 'http', 'error.type': '500' },
  ]);
});

test('a collector that hangs holds up no request, and no stop', async () => {
  const collector = await recordingServer('', () => undefined);
  const env = { OTEL_EXPORTER_OTLP_HEADERS: 'x-key=1', OTEL_EXPORTER_OTLP_TIMEOUT: '600000' };
  const it = await traced({ endpoint: collector.url, sample: '100%' }, { env });
  for (let i = 0; i < 300; i++) await it.passed({});
  await eventually(() => expect(collector.requests[0].headers['x-key']).toBe('1'));
  it.child.kill('SIGTERM');
  expect(await it.exited).toMatchObject({ code: 0, stderr: '' });
});

test('a collector that refuses spans is logged', async () => {
  const collector = await recordingServer('', (_request, response) =>
    response.writeHead(404).end(),
  );
  const it = await traced({ endpoint: collector.url, sample: '100%' });
  await it.passed({});
  await eventually(() => expect(it.output.stdout).toContain('spans are being lost'));
});

test.each([
  [{}, undefined],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'http://a:4318/', OTEL_SDK_DISABLED: 'true' }, undefined],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'http://a:4318/' }, 'http://a:4318/v1/traces 0.01'],
  [
    {
      OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'http://a/t',
      OTEL_TRACES_SAMPLER: 'traceidratio',
      OTEL_TRACES_SAMPLER_ARG: '0.5',
    },
    'http://a/t 0.5',
  ],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'a:4317' }, 'tracing is off'],
  [
    { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://a:4317', OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' },
    'tracing is off',
  ],
])('the variables %j mean %s', (env, meaning) => {
  const found = tracingSettings({}, env);
  expect(typeof found === 'object' ? `${found.url} ${found.sample}` : found?.split(',')[0]).toBe(
    meaning,
  );
});
